"""Random sequences of public calls meet only right results or clear errors.

They run in a process of their own, so that a crash in machine code fails this test alone. An
agent's costs are held to the cart's equations, and its weights to those of an agent that has only
learned and been assigned to.
"""

import copy
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from numpy.testing import assert_allclose, assert_equal
from own_process import assert_script_passes

import clipagents
import clipenvs
from clipagents import BPTT, DHP, SHAC

DT, STEPS, STARTS = 0.5, 4, np.array([[0.5, 0.25], [-1.0, 0.5], [0.0, -0.75]])
CART = clipenvs.System(
    state={"x": (-99, 99), "v": (-99, 99)},
    action={"u": (-1, 1)},
    dynamics=lambda x, u: [x[1], u[0]],
    cost=lambda x, u: x[0] ** 2,
    start=([-1, -1], [1, 1]),
    integrator="euler",
    horizon=STEPS,
    dt=DT,
)
KINDS = [
    (BPTT, {}),
    (BPTT, {"starts": STARTS}),
    (BPTT, {"starts": STARTS, "optimizer": "sgd", "learning_rate": 0.01}),
    (DHP, {"batch_size": 3}),
    (SHAC, {"window": 3, "critic_hidden": (3,), "critic_updates": 1, "critic_batch_size": 8}),
]


def through_read_only_buffers(agent):
    buffers = []
    pickled = pickle.dumps(agent, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[bytes(each) for each in buffers])


def through_a_file(agent):
    with tempfile.TemporaryDirectory() as folder:
        agent.save(Path(folder, "agent.npz"))
        return clipagents.load(Path(folder, "agent.npz"), agent.env)


COPIERS = st.sampled_from([copy.copy, copy.deepcopy, through_read_only_buffers, through_a_file])
GOOD_FORMS = st.sampled_from(
    [
        np.array,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda a: np.frombuffer(a.tobytes()).reshape(a.shape),  # read-only
        lambda a: np.frombuffer(b"." + a.tobytes(), offset=1).reshape(a.shape),  # not aligned
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
        lambda a: a.astype(">f8"),
        lambda a: a.astype(np.float32),
    ]
)
BAD_FORMS = st.sampled_from(
    [
        lambda a: a[..., 1:],
        lambda a: np.repeat(a, 500, axis=-1),
        lambda a: a[..., None],
        lambda a: a[..., :0],
        lambda a: a * np.nan,
        lambda a: a + np.inf,
        lambda a: a + 1j,
        lambda a: np.full(a.shape, "x"),
        lambda a: [a.tolist(), 1],
        lambda a: {},
    ]
)
DOORS = st.sampled_from(["weights", "value_and_grad", "predict", "evaluate", "trajectories"])
WHICH = st.integers(0, 9)


def costs_of(agent):
    x, v = STARTS.T
    cost = 0.0
    for _ in range(STEPS):
        u = agent.predict(np.column_stack([x, v]))[0][:, 0]
        cost, x, v = cost + DT * x**2, x + DT * v, v + DT * u
    return cost


class Calls(RuleBasedStateMachine):
    """Each agent has a list of the changes that made it."""

    @initialize(kind=st.sampled_from(KINDS))
    def begin(self, kind):
        learner, given = kind
        env = clipenvs.ClippedEnv(CART, scaled=False)
        self.make = lambda: learner(env, seed=0, hidden=(2,), **given)
        self.all = [(self.make(), [])]

    def pick(self, which):
        return self.all[which % len(self.all)]

    @rule(which=WHICH, copied=COPIERS)
    def copy(self, which, copied):
        agent, changes = self.pick(which)
        self.all = [*self.all[-2:], (copied(agent), changes.copy())]

    @rule(which=WHICH, iterations=st.integers(0, 3))
    def learn(self, which, iterations):
        agent, changes = self.pick(which)
        agent.learn(iterations)
        changes.append(lambda other: other.learn(iterations))

    @rule(which=WHICH, form=GOOD_FORMS, seed=WHICH)
    def assign(self, which, form, seed):
        agent, changes = self.pick(which)
        weights = np.random.default_rng(seed).integers(-8, 9, len(agent.weights)) / 8
        agent.weights = given = form(weights.copy())
        if isinstance(given, np.ndarray) and given.flags.writeable:
            given[:] = np.nan
        assert_equal(agent.weights, weights)
        changes.append(lambda other: setattr(other, "weights", weights))

    @rule(which=WHICH)
    def scribble_on_results(self, which):
        agent, _ = self.pick(which)
        for result in (agent.weights, agent.history["cost"], agent.evaluate(episodes=2)["cost"]):
            result[:] = np.nan

    @rule(which=WHICH, form=GOOD_FORMS)
    def score(self, which, form):
        agent, _ = self.pick(which)
        costs, starts = costs_of(agent), form(STARTS)
        assert_equal(agent.predict(starts)[0].shape, (len(STARTS), 1))
        assert_allclose(agent.evaluate(starts=starts)["cost"], costs)
        assert_allclose([path.cost for path in agent.trajectories(starts=starts)], costs)
        assert_allclose(agent.value_and_grad(starts=starts)[0], costs.mean())

    @rule(which=WHICH, form=BAD_FORMS, door=DOORS)
    def give_a_bad_array(self, which, form, door):
        agent, _ = self.pick(which)
        name, call = {
            "weights": ("weights", lambda: setattr(agent, "weights", form(agent.weights))),
            "value_and_grad": ("weights", lambda: agent.value_and_grad(form(agent.weights))),
            "predict": ("observation", lambda: agent.predict(form(STARTS))),
        }.get(door, ("start", lambda: getattr(agent, door)(starts=form(STARTS))))
        with pytest.raises((TypeError, ValueError), match=name):
            call()

    @rule(which=WHICH, iterations=st.sampled_from([-1, 1.5, "2", None, np.nan, [1]]))
    def give_a_bad_budget(self, which, iterations):
        with pytest.raises((TypeError, ValueError), match="iterations"):
            self.pick(which)[0].learn(iterations)

    @rule(which=WHICH, name=st.sampled_from(["learning_rate", "iterations", "env", "hidden"]))
    def assign_a_setting(self, which, name):
        with pytest.raises(AttributeError, match=name):
            setattr(self.pick(which)[0], name, 7)

    @invariant()
    def history_has_every_iteration(self):
        for agent, _ in self.all:
            assert np.isfinite(agent.history["cost"]).sum() == agent.iterations

    def teardown(self):
        for agent, changes in getattr(self, "all", ()):
            other = self.make()
            for change in changes:
                change(other)
            assert_equal(*[(each.learn(1).weights, each.history) for each in (agent, other)])


def test_random_calls_meet_only_right_results_or_clear_errors():
    assert_script_passes(__file__)


if __name__ == "__main__":
    warnings.simplefilter("ignore", clipagents.StuckWarning)
    Calls.TestCase.settings = settings(
        derandomize=True, deadline=None, database=None, max_examples=30, stateful_step_count=20
    )
    Calls.TestCase().runTest()
