"""Random sequences of public calls meet only right results or clear errors.

They run in a process of their own, so that a crash in machine code fails this test alone. What is
right is worked out here from the cart's equations.
"""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from numpy.testing import assert_allclose
from own_process import assert_script_passes
from user_systems import cart

from clipenvs import ClippedEnv, ClippedVectorEnv, PathConstraint

DT, LIMIT = 0.5, 4
SYSTEM = cart(
    dynamics=lambda x, u, p: [x[1], u[0] / p["mass"]],
    constraints={"slow": PathConstraint(lambda x, u: x[1], upper=0.25, scale=2)},
    parameters={"mass": 1},
    start=[0.5, 0.5],
    integrator="euler",
    horizon=LIMIT,
    dt=DT,
)


def read_only(array):
    return np.frombuffer(array.tobytes()).reshape(array.shape)


def through_read_only_buffers(env):
    """As joblib hands an env to a worker."""
    buffers = []
    pickled = pickle.dumps(env, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[bytes(each) for each in buffers])


GOOD_FORMS = st.sampled_from(
    [
        np.array,
        read_only,
        np.ndarray.tolist,
        np.asfortranarray,
        lambda a: a.astype(np.float16),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 3, axis=0)[::3],
        lambda a: a[::-1].copy()[::-1],
        lambda a: np.frombuffer(b"." + a.tobytes(), offset=1).reshape(a.shape),
    ]
)
BAD_FORMS = st.sampled_from(
    [
        lambda a: np.concatenate([a, a, a], axis=-1),
        lambda a: np.stack([a, a]),
        lambda a: a[:0],
        lambda a: a + np.nan,
        lambda a: a + np.inf,
        lambda a: a + 1j,
        lambda a: a.astype(str),
        lambda a: None,
    ]
)
COPIERS = [copy.copy, copy.deepcopy, through_read_only_buffers]
SETTINGS = ["dt", "gamma", "clip", "state", "system", "num_envs", "autoreset_mode", "horizon"]
seeds, choices = st.integers(0, 99), st.integers(0, 5)


class Expected:
    """An env, and what each of its rows should hold."""

    def __init__(self, env, batch):
        self.env, self.batch, self.mass, self.state = env, batch, 1.0, None
        self.steps, self.is_over = np.zeros(batch), np.ones(batch, bool)

    def step(self, push):
        x, v = np.moveaxis(self.state, -1, 0)
        ends = x + DT * v >= 1
        fraction = np.where(ends, (1 - x) / np.where(ends, DT * v, 1), 1)
        time = DT * fraction
        self.state = np.stack([x + time * v, v + time * push[..., 0].clip(-1, 1) / self.mass], -1)
        self.steps = self.steps + 1
        self.is_over = ends | (self.steps == LIMIT)
        excess = (np.maximum(v, self.state[..., 1]) - 0.25).clip(0)
        return -time * (1 + v), ends, self.steps == LIMIT, excess / 2


class Calls(RuleBasedStateMachine):
    @initialize(count=st.sampled_from([None, 1, 3, 8, 9]), is_reset=st.sampled_from([1, 1, 0]))
    def make(self, count, is_reset):
        if count is None:
            self.all = [Expected(ClippedEnv(SYSTEM), ())]
        else:
            self.all = [
                Expected(ClippedVectorEnv(SYSTEM, count, autoreset_mode="Disabled"), (count,))
            ]
        if is_reset:
            self.reset(0, 0, np.array)

    def one(self, which):
        return self.all[which % len(self.all)]

    @rule(which=choices, seed=seeds, form=GOOD_FORMS)
    def reset(self, which, seed, form):
        it = self.one(which)
        state = np.random.default_rng(seed).integers(-12, 3, (*it.batch, 2)) / [4, -8]
        it.env.reset(options={"state": form(state)})[0].fill(np.nan)
        it.state, it.steps, it.is_over = state, np.zeros(it.batch), np.zeros(it.batch, bool)

    @rule(which=choices, seed=seeds, forms=st.lists(GOOD_FORMS, min_size=1, max_size=3))
    def step(self, which, seed, forms):
        it, rng = self.one(which), np.random.default_rng(seed)
        for form in forms:
            push = rng.integers(-6, 7, (*it.batch, 1)) / 4
            if it.is_over.any():
                with pytest.raises(ResetNeeded):
                    it.env.step(form(push))
                return
            obs, *results, info = it.env.step(form(push))
            assert_allclose([*results, info["cost"]], it.step(push), atol=1e-12)
            assert_allclose([obs, it.env.model_jacobians().next_obs], [it.state] * 2, atol=1e-12)
            obs.fill(np.nan)

    @rule(which=choices, form=BAD_FORMS, call=st.integers(0, 2))
    def call_wrongly(self, which, form, call):
        it = self.one(which)
        state, push = np.zeros((*it.batch, 2)), np.zeros((*it.batch, 1))
        calls = [
            lambda: it.env.step(form(push)),
            lambda: it.env.reset(options={"state": form(state)}),
            lambda: it.env.model_jacobians(form(state[..., :1]), push),
        ]
        with pytest.raises((ValueError, TypeError, ResetNeeded), match=r"action|state|obs|reset"):
            calls[call]()

    @rule(which=choices, copier=st.sampled_from(COPIERS))
    def duplicate(self, which, copier):
        twin = copy.copy(self.one(which))
        twin.env = copier(twin.env)
        self.all.append(twin)

    @rule(which=choices, mass=st.sampled_from([0.5, 2, np.float32(4)]))
    def assign_a_parameter(self, which, mass):
        it = self.one(which)
        it.env.mass, it.mass = mass, float(mass)

    @rule(which=choices, name=st.sampled_from(["mass", *SETTINGS]))
    def assign_wrongly(self, which, name):
        with pytest.raises((AttributeError, TypeError), match=r"mass|new|reset"):
            setattr(self.one(which).env, name, None)

    @invariant()
    def each_is_where_its_own_calls_have_put_it(self):
        for it in self.all:
            assert hasattr(it.env, "state") == (it.state is not None)
            if it.state is not None:
                assert_allclose(it.env.state, it.state, atol=1e-12)


def test_random_calls_meet_only_right_results_or_clear_errors():
    assert_script_passes(__file__)


if __name__ == "__main__":
    Calls.TestCase.settings = settings(
        derandomize=True, deadline=None, database=None, max_examples=40, stateful_step_count=25
    )
    Calls.TestCase().runTest()
