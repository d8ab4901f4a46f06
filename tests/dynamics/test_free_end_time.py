"""`end_time=(least, most)`: a fixed number of steps, whose length is one more action."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import user_systems
from numpy.testing import assert_allclose

import clipenvs
from clipenvs import ClippedEnv, ClippedVectorEnv, Jump, Switch


def cart(**changes):
    def dynamics(x, u):
        (_, speed), (push,) = x, u  # which fails if they have the clock or the pace
        return [speed, push]

    return user_systems.cart(
        **{"dynamics": dynamics, "boundaries": {}, "end_time": (1, 5)} | changes
    )


def flown(env, action):
    env.reset(seed=0)
    cost, steps, terminated = 0.0, 0, False
    while not terminated:
        obs, reward, terminated, _, info = env.step(action)
        cost, steps = cost - reward, steps + 1
    return obs, cost, steps, env.unwrapped.boundary_names[info["boundary"]]


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize(("pace", "duration"), [(-1, 1), (0, 3), (1, 5), (7, 5)])
def test_the_pace_sets_the_duration_and_the_motion_and_cost_follow_it(pace, duration, clip):
    env = ClippedEnv(cart(), clip=clip)
    obs, cost, steps, boundary = flown(env, [1, pace])
    assert (steps, boundary) == (17, "end_time")
    assert_allclose(env.state, [duration**2 / 2, duration, duration, 1])
    assert_allclose([cost, *obs[2:]], [duration + duration**2 / 2, duration / 5, 1])


def test_surfaces_boundaries_and_parameters_see_real_time():
    system = cart(
        parameters={"wall": 3.0},
        surfaces={
            "coast": Switch(lambda x: 1 - x[1], dynamics=lambda x, u: [x[1], 0]),
            "hop": Jump(lambda x: (x[0] - 1) * (x[0] - 1.5), to=lambda x: [2, x[1]]),
        },
        boundaries={"wall": lambda x, p: p["wall"] - x[0]},
    )
    env = ClippedEnv(system)
    assert flown(env, [1, 0])[3] == "wall"
    assert_allclose(env.state, [3, 1, 2.5, 2.5 / 3])
    assert clipenvs.check_gradients(env, episodes=2).passed


def test_noise_spreads_with_the_real_time():
    envs = ClippedVectorEnv(cart(noise=lambda x, u: [0, 1], dt=1), 20_000)
    envs.reset(seed=0)
    for _ in range(5):
        envs.step(np.tile([0.0, -0.5], (20_000, 1)))
    assert_allclose(envs.state[:, 1].var(), 2, rtol=0.04)


def test_replace_and_a_new_dt_restate_the_clock():
    system = cart(scale=(2, 3))
    assert list(system.action) == ["push", "pace"]
    assert dataclasses.replace(system, end_time=(2, 4)).scale == (2, 3, 0.25, 1)
    fixed = dataclasses.replace(system, end_time=2)
    assert (list(fixed.state), list(fixed.action)) == (["x", "v", "time"], ["push"])
    clipenvs.register("FreeCart-v0", system)
    try:
        env = gym.make("FreeCart-v0", dt=0.1)
    finally:
        del gym.registry["FreeCart-v0"]
    assert flown(env, [1, 0])[2] == 50
    assert_allclose(env.unwrapped.state, [4.5, 3, 3, 1])
    assert_allclose(env.reset(options={"state": [1, 1]})[0], [2, 3, 0, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end_time": (5, 1)}, "0 <= least < most"),
        ({"end_time": (1, 2, 3)}, r"as \(least, most\)"),
        ({"end_time": (0, 1), "noise": lambda x, u: [0, 1]}, "least end_time must be above 0"),
        ({"action": {"pace": (0, 1)}}, "adds 'pace' to action"),
        ({"horizon": 16}, "would cut every episode off"),
    ],
)
def test_a_bad_statement_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        cart(**changes)
