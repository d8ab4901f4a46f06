"""An assignment takes effect or is refused, and copies and threads cannot disturb an env."""

import copy
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from user_systems import cart

from clipenvs import ClippedEnv, ClippedVectorEnv

CARTPOLE = "DurationCartPole-v0"
both_makers = pytest.mark.parametrize("make", [gym.make, gym.make_vec])


@both_makers
def test_no_setting_can_be_assigned_to_no_effect(make):
    env = make(CARTPOLE).unwrapped
    of_the_env = "clip scaled max_episode_steps num_envs autoreset_mode system state parameters"
    of_the_system = "dt gamma horizon integrator end_time scale start noise boundaries constraints"
    for name in f"{of_the_env} {of_the_system} reward gravty".split():
        for assign in (partial(setattr, env), env.set_wrapper_attr):
            with pytest.raises(AttributeError, match=r"new env|new System|reset|parameter"):
                assign(name, 7)
    env.label, env.action, env.dt, env.max_episode_steps = "mine", 0, 0.02, 300  # as they are
    assert (env.label, env.action, env.dt) == ("mine", 0, 0.02)
    with pytest.raises(AttributeError, match="new env"):
        env.dt = 0.1


def test_a_subclass_keeps_what_it_likes():
    class Counting(ClippedEnv):
        horizon = 3

        def __init__(self):
            super().__init__(cart())
            self.cost = 0

    env = Counting()
    env.cost, env.horizon = 1, 4
    assert (env.cost, env.horizon) == (1, 4)
    with pytest.raises(AttributeError, match="make a new env with dt=1"):
        env.dt = 1


@both_makers
def test_a_new_render_mode_takes_effect(make):
    pytest.importorskip("pygame")
    late, early = make(CARTPOLE).unwrapped, make(CARTPOLE, render_mode="rgb_array").unwrapped
    late.reset(seed=0), early.reset(seed=0)
    late.render_mode = "rgb_array"
    assert np.array_equal(late.render(), early.render())
    with pytest.raises(ValueError, match="render_mode must be one of"):
        late.render_mode = "ansi"


@pytest.mark.parametrize("make", [ClippedEnv, partial(ClippedVectorEnv, num_envs=1)])
def test_the_constructor_takes_parameters(make):
    system = cart(dynamics=lambda x, u, p: [x[1], u[0] / p["mass"]], parameters={"mass": 1})
    env = make(system, parameters={"mass": 3})
    env.reset()
    assert_allclose(env.step(np.ones(env.action_space.shape))[0][..., 1], 0.1)
    assert system.parameters == {"mass": 1}
    with pytest.raises(ValueError, match="did you mean 'mass'"):
        make(system, parameters={"mas": 3})


def test_a_shallow_copy_draws_the_same_noise_and_leaves_the_originals_alone():
    env = gym.make("Ledge-v0").unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    twin = copy.copy(env)
    assert twin.step(twin.action_space.sample())[0] == env.step(env.action_space.sample())[0]


def test_threads_that_share_an_env_lose_no_step():
    env, action = ClippedEnv(cart(boundaries={})), np.ones(1)
    env.reset()
    env.step(action)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: [env.step(action) for _ in range(5000)], range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert_allclose(env.state[1], 0.3 * 20_001)
