"""A signal is heard soon, its handler's exception comes out as itself, and the agent is whole."""

import signal
import time
from contextlib import contextmanager
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_equal

import clipagents
import clipenvs
from clipagents import BPTT, SHAC
from clipagents._kernels import engine

pytestmark = [
    pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs timers"),
    pytest.mark.filterwarnings("ignore::clipagents.StuckWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]

LANDER = "VerticalLander-v0"
LONG = clipenvs.System(
    state={"x": (-9, 9)},
    action={"u": (-1, 1)},
    dynamics=lambda x, u: u - x,
    cost=lambda x, u: x @ x,
    start=(-1, 1),
    dt=0.01,
    horizon=5000,
)


class InPython(clipenvs.ClippedEnv):
    def model_jacobians(self, obs=None, action=None):
        return super().model_jacobians(obs, action)


@contextmanager
def signalled(handler, after, again=False):
    """After so many seconds of this process's CPU time, so that a busy machine changes nothing."""

    def handle(*_):
        handler()
        signal.setitimer(signal.ITIMER_PROF, after * again)

    before = signal.signal(signal.SIGPROF, handle)
    signal.setitimer(signal.ITIMER_PROF, after)
    try:
        yield
    finally:
        signal.signal(signal.SIGPROF, signal.SIG_IGN)
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def raising(error):
    def handler():
        raise error

    return handler


def results(agent):
    return agent.weights, agent.history, agent.num_timesteps


WIDE = {"hidden": (256, 256), "optimizer": "sgd", "batch_size": 256}
# Each call would take from half a minute to hours.
LONG_CALLS = {
    "learn": (BPTT, WIDE, lambda agent: agent.learn(5)),
    "evaluate": (BPTT, WIDE, lambda agent: agent.evaluate(episodes=4000)),
    "value_and_grad": (BPTT, WIDE, lambda agent: agent.value_and_grad(episodes=4000)),
    "trajectories": (BPTT, WIDE, lambda agent: agent.trajectories(episodes=4000)),
    "descent": (BPTT, {"optimizer": "sgd", "starts": [[1]]}, lambda agent: agent.learn(10**7)),
    "critic": (
        SHAC,
        {"hidden": (), "critic_hidden": (256, 256), "critic_batch_size": 2**16},
        lambda agent: agent.learn(5),
    ),
}


@pytest.mark.parametrize("case", LONG_CALLS)
def test_a_long_call_hears_a_signal_within_two_seconds(case):
    learner, settings, call = LONG_CALLS[case]
    small = settings | ({"hidden": ()} if learner is BPTT else {"critic_batch_size": 8})
    brief = learner(clipenvs.ClippedEnv(LONG, max_episode_steps=2), seed=0, **small)
    brief.learn(1).value_and_grad(episodes=1)  # compiles
    agent = learner(clipenvs.ClippedEnv(LONG), seed=0, **settings)
    _, began = agent.weights, time.process_time()
    with pytest.raises(SystemExit), signalled(raising(SystemExit), after=0.3):
        call(agent)
    assert time.process_time() - began < 2.3
    assert len(agent.history["cost"]) == agent.iterations


MAKERS = {
    "compiled": lambda: BPTT(LANDER, seed=0, batch_size=512, attempts=1, threads=2),
    "in Python": lambda: BPTT(InPython(gym.make(LANDER).unwrapped.system), seed=0),
    "wrapped": lambda: BPTT(
        clipenvs.wrap(gym.make("MountainCarContinuous-v0", max_episode_steps=5)), seed=0
    ),
    "MuJoCo": lambda: SHAC(
        clipenvs.wrap(gym.make("InvertedPendulum-v5", max_episode_steps=20)),
        seed=0,
        window=8,
        critic_updates=1,
    ),
}


@pytest.fixture(params=MAKERS)
def make(request):
    if request.param == "MuJoCo":
        pytest.importorskip("mujoco")
    return MAKERS[request.param]


def test_a_handlers_exception_comes_out_as_itself_and_leaves_the_agent_whole(make):
    agent = make().learn(1)
    for trial, kind in enumerate([SystemExit, IndexError, ValueError, FloatingPointError] * 3):
        with (
            pytest.raises(kind, match="mine"),
            signalled(raising(kind("mine")), 0.003 * trial + 0.004),
        ):
            agent.learn(500)
    assert_equal(results(agent.learn(1)), results(make().learn(agent.iterations)))


def test_an_exception_that_python_drops_in_a_finaliser_still_comes_out():
    class Litter:
        def __del__(self):
            signal.raise_signal(signal.SIGPROF)

    def start(rng, count):
        litter.clear()
        return np.full((count, 1), 0.5)

    litter = []
    agent = BPTT(clipenvs.ClippedEnv(replace(LONG, start=start, horizon=2)), seed=0).learn(1)
    litter.append(Litter())
    with pytest.raises(SystemExit), signalled(raising(SystemExit), after=0):
        agent.learn(3)


def test_a_handler_may_save_the_agent_at_any_moment(make, tmp_path):
    agent, paths, gradients = make().learn(1), [], []

    def save():
        agent.save(tmp_path / f"{len(paths)}.npz")
        agent.evaluate(episodes=2)
        paths.append(tmp_path / f"{len(paths)}.npz")

    with signalled(save, after=0.007, again=True):
        agent.learn(500, callback=lambda _: agent.weights is not None and len(paths) < 8)
        while len(paths) < 16:
            gradients.append(agent.value_and_grad(episodes=4))
    unbroken = make().learn(agent.iterations)
    assert_equal(results(agent), results(unbroken))
    assert_equal(gradients, [unbroken.value_and_grad(episodes=4)] * len(gradients))
    loaded = clipagents.load(paths[3], agent.env)
    assert_equal(results(loaded.learn(agent.iterations - loaded.iterations)), results(agent))


@pytest.mark.parametrize(
    "change", [lambda agent: agent.learn(1), lambda agent: setattr(agent, "weights", agent.weights)]
)
def test_a_handler_may_not_change_the_agent_in_the_middle_of_an_iteration(change):
    agent = BPTT(LANDER, seed=0).learn(1)
    with pytest.raises(RuntimeError, match="callback"), signalled(lambda: change(agent), 0.02):
        agent.learn(10**5)
    assert agent.learn(1, callback=lambda agent: change(agent) and None).iterations > 1


def test_a_call_that_is_cut_short_to_hear_signals_gives_the_same_result(monkeypatch):
    """The cut may fall in an episode, or in a rollout from a jump that it only just missed."""
    system = clipenvs.System(
        state={"x": (-9, 9)},
        action={"u": (-1, 1)},
        dynamics=lambda x, u: 0.1 * u,
        noise=lambda x, u: [0.3],
        cost=lambda x, u: x @ x,
        surfaces={"trap": clipenvs.Jump(lambda x: 0.4 - x[0], to=lambda x: x - 1)},
        start=[0],
        dt=0.1,
        horizon=20,
    )
    agent = BPTT(clipenvs.ClippedEnv(system), seed=0)
    expected = agent.value_and_grad(episodes=8)
    for work in np.geomspace(1e3, 1e5, 30).astype(int).tolist():
        monkeypatch.setattr(engine, "_BRIEF_WORK", work)
        assert_equal(agent.value_and_grad(episodes=8), expected)


def test_a_long_backward_pass_through_a_model_in_python_hears_a_signal():
    class Alarmed(InPython):
        calls, last_call = 0, 0.0

        def model_jacobians(self, obs=None, action=None):
            self.calls, self.last_call = self.calls + 1, time.process_time()
            if self.calls == 3000:
                signal.setitimer(signal.ITIMER_PROF, 0.05)
            return super().model_jacobians(obs, action)

    env = Alarmed(LONG, max_episode_steps=3000)
    agent = BPTT(env, seed=0, hidden=(512, 512), optimizer="sgd", batch_size=1)
    with pytest.raises(SystemExit), signalled(raising(SystemExit), after=0):
        agent.learn(1)
    assert time.process_time() - env.last_call < 2
