"""Each classic problem's optimum, against a control that is known to come close to it."""

import gymnasium as gym
import numpy as np
import pytest

import clipenvs


def flown(env_id, control):
    """The cost of an episode that must reach the goal, under `control(time, state)`."""
    env = gym.make(env_id, scaled=False)
    (state, _), system = env.reset(), env.unwrapped.system
    cost, time, is_over = 0.0, system.dt / 2, False
    while not is_over:
        state, reward, terminated, truncated, info = env.step(control(time, state))
        cost, time, is_over = cost - reward, time + system.dt, terminated or truncated
    assert terminated
    assert env.unwrapped.boundary_names[info["boundary"]] in system.goal
    return cost


def through(duration, *knots):
    """Each action runs straight from one of its evenly spaced knots to the next."""
    return lambda t, x: [np.interp(t, np.linspace(0, duration, len(row)), row) for row in knots]


GLIDE = [0.67, 0.61, 0.68, 1.37, 1.4, 1.4, 0.77, 0.64, 0.67, *[0.7] * 8, 0.71, 0.72, 0.74, 0.77]
CONTROLS = {
    "Brachistochrone-v0": through(1.8, [0.01, 100.35]),
    "DubinsCar-v0": lambda t, x: [(np.arctan2(3 - x[1], -x[0]) - x[2]) / 0.05],
    "Zermelo-v0": lambda t, x: [np.arctan2(3.6032 - t, -1)],  # Zermelo's own rule
    "MinimumTimeMountainCar-v0": lambda t, x: [-1 if 15 < t < 53 else 1],
    "GoddardRocket-v0": through(0.08, [3.5, 3.5, 2.09, 2.27, 2.63, 3.47]),
    "HangGlider-v0": through(100, GLIDE),
    "ShuttleReentry-v0": through(
        2000,
        [17.42, 17.4, 17.45, 17.4, 17.51, 16.37],
        [-75.54, -64.62, -48.55, -33.34, -18.23, -2.94],
    ),
}


@pytest.mark.parametrize(("env_id", "optimum"), clipenvs.optima().items())
def test_a_good_control_comes_close_to_the_optimum_and_does_not_beat_it(env_id, optimum):
    excess = (flown(env_id, CONTROLS[env_id]) - optimum) / abs(optimum)
    assert -5e-6 < excess < 2e-3  # the optima have six figures
    assert gym.spec(env_id).max_episode_steps == gym.make(env_id).unwrapped.system.horizon
