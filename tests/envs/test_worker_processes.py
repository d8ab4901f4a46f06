"""Envs in other processes, which have imported and registered nothing."""

import multiprocessing
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from user_systems import assert_same_jacobians, disc

import clipenvs

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
every_start_method = pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
BUILT_IN = "clipenvs:VerticalLander-v0"


def closure_system(speed):
    def dynamics(x, u):
        rates = np.zeros(2)
        rates[:] = speed * np.cos(u[0]), np.sin(u[0])
        return rates

    return disc(dynamics=dynamics, start=lambda rng, count: rng.normal(0, speed / 50, (count, 2)))


clipenvs.register("Closure-v0", closure_system(3.0))


def run_python(code, stdin=b""):
    done = subprocess.run([sys.executable, "-c", code], input=stdin, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().strip()


@every_start_method
@pytest.mark.parametrize("env_id", [BUILT_IN, "Closure-v0"])
def test_gymnasiums_async_vector_env(env_id, method):
    remote = gym.make_vec(env_id, 1, "async", vector_kwargs={"context": method}, gamma=0.9)
    local = gym.make_vec(env_id, 1, "sync", gamma=0.9)
    try:
        assert_array_equal(remote.reset(seed=0)[0], local.reset(seed=0)[0])
        for _ in range(30):
            np.testing.assert_equal(*(envs.step(-np.ones((1, 1))) for envs in (remote, local)))
        point = np.full(local.single_observation_space.shape, 0.1), [0.5]
        assert_same_jacobians(
            *(envs.call("model_jacobians", *point)[0] for envs in (remote, local))
        )
    finally:
        remote.close()


@every_start_method
def test_sb3s_subprocess_vector_env(method):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    spec = gym.spec("Closure-v0")

    def make():
        """Both kinds of env in one worker, since each worker takes seconds to import torch."""
        env = gym.make(BUILT_IN)
        env.unwrapped.closure_step = gym.make(spec).unwrapped.model_jacobians([0, 0], [0])
        return env

    remote, local = vec_env.SubprocVecEnv([make], start_method=method), vec_env.DummyVecEnv([make])
    try:
        remote.seed(0), local.seed(0)
        assert_array_equal(remote.reset(), local.reset())
        assert_array_equal(*(envs.step(np.ones((1, 1)))[0] for envs in (remote, local)))
        assert remote.get_attr("closure_step")[0].next_obs[0] == pytest.approx(0.3)
    finally:
        remote.close()


def test_a_pickled_env_carries_on_in_a_fresh_interpreter():
    env = gym.make("Closure-v0")
    env.reset(seed=0)
    code = "import pickle, sys; e = pickle.load(sys.stdin.buffer); print(e.step([0]), e.reset())"
    assert run_python(code, pickle.dumps(env)) == f"{env.step([0])} {env.reset()}"


def test_one_env_needs_no_compiler_and_no_extra():
    code = f"""
import sys, gymnasium
env = gymnasium.make({BUILT_IN!r})
obs, _ = env.reset()
env.step([0.0])
env.unwrapped.model_jacobians()
env.unwrapped.model_jacobians(obs, [0.0])
heavy = {{"numba", "llvmlite", "torch", "pygame", "matplotlib", "clipagents", "clipbench"}}
print(sorted(heavy & set(sys.modules)))
"""
    assert run_python(code) == "[]"
