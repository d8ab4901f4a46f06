"""Divergence, endless episodes, a model that gives NaN, and Ctrl-C."""

import signal
import threading
from contextlib import contextmanager

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from user_systems import disc

import clipenvs
from clipagents import BPTT, DHP

LANDER = "VerticalLander-v0"
on_one_thread_and_on_two = pytest.mark.parametrize("batch_size", [4, 512])


class InPython(clipenvs.ClippedEnv):
    def model_jacobians(self, obs=None, action=None):
        return super().model_jacobians(obs, action)


@contextmanager
def ctrl_c_once(is_due):
    """Press Ctrl-C from another thread. A background job starts with that signal ignored."""
    is_over = threading.Event()

    def press():
        while not is_over.wait(0.001):
            if is_due():
                return signal.raise_signal(signal.SIGINT)

    presser = threading.Thread(target=press)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    presser.start()
    try:
        yield
    finally:
        is_over.set()
        presser.join()
        signal.signal(signal.SIGINT, handler)


@on_one_thread_and_on_two
def test_divergence_names_the_iteration_and_keeps_the_last_finite_weights(batch_size, tmp_path):
    reckless = {"optimizer": "sgd", "critic_learning_rate": 1e20, "critic_scale": 1.0}
    agent, careful = (
        DHP(LANDER, seed=0, batch_size=batch_size, threads=2, **reckless) for _ in range(2)
    )
    with pytest.raises(FloatingPointError, match="smaller learning rate") as caught:
        agent.learn(100)
    assert agent.iterations > 1
    assert f"diverged at iteration {agent.iterations + 1}:" in str(caught.value)
    assert_array_equal(agent.weights, careful.learn(agent.iterations).weights)
    assert_equal(agent.history, careful.history)
    agent.save(tmp_path / "agent.npz")  # a file with a weight that is not finite would be refused
    assert np.isfinite(DHP.load(tmp_path / "agent.npz").evaluate()["cost"]).all()


def test_an_endless_episode_meets_a_stated_limit():
    system = disc(dynamics=lambda x, u: -x, horizon=None)
    agent = BPTT(clipenvs.ClippedEnv(system), seed=0)
    for attempt in (lambda: agent.learn(1), agent.evaluate):
        with pytest.raises(RuntimeError, match=r"not end within 100,000 steps.*horizon"):
            attempt()
    assert agent.iterations == 0
    at_the_limit = clipenvs.ClippedEnv(system, max_episode_steps=100_000)
    assert agent.evaluate(at_the_limit, episodes=1)["duration"] == [100_000]


@on_one_thread_and_on_two
def test_a_nan_in_one_trajectory_names_its_state(batch_size):
    system = disc(cost=lambda x, u: np.sqrt(x[1] + 0.5))
    starts = [[0, 0]] * (batch_size - 1) + [[0.25, -0.75]]
    agent = BPTT(clipenvs.ClippedEnv(system), seed=0, starts=starts, threads=2)
    agent.weights *= 0
    with pytest.raises(ValueError, match=r"NaN.*x=0\.25, y=-0\.75"):
        agent.learn(1)
    assert agent.iterations == 0


@pytest.mark.parametrize(
    ("kind", "batch_size", "iterations"),  # enough for about a minute, were Ctrl-C not heard
    [(clipenvs.ClippedEnv, 4, 10**7), (clipenvs.ClippedEnv, 512, 10**5), (InPython, 4, 10**4)],
)
def test_ctrl_c_stops_a_long_run_at_a_whole_iteration_and_it_can_go_on(
    kind, batch_size, iterations
):
    env = kind(gym.make(LANDER).unwrapped.system)
    agent, unbroken = (BPTT(env, seed=0, batch_size=batch_size, threads=2) for _ in range(2))
    threads = set(threading.enumerate())
    with ctrl_c_once(lambda: agent.iterations > 0):
        with pytest.raises(KeyboardInterrupt):
            agent.learn(iterations)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert set(threading.enumerate()) <= threads
    assert 0 < agent.iterations < iterations
    assert_equal(agent.learn(2).history, unbroken.learn(agent.iterations).history)
    assert_array_equal(agent.weights, unbroken.weights)
