"""Each classic problem's optimum, against a control that is known to come close to it."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.ndimage import map_coordinates

import clipenvs


def flown(env_id, control):
    """The cost of an episode that must reach the goal, under `control(time, state)`."""
    env = gym.make(env_id, scaled=False)
    (state, _), system = env.reset(), env.unwrapped.system
    cost, time, is_over = 0.0, system.dt / 2, False
    while not is_over:
        state, reward, terminated, truncated, info = env.step(control(time, state))
        assert info.get("cost", 0) < 1e-4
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


# IPOPT's action for each step, by multiple shooting, to six figures.
SOLVED = json.loads(Path(__file__).with_name("optimal_controls.json").read_text("utf-8"))
GRIDS = {
    "Ledge-v0": [np.linspace(-0.6, 1, 81)],
    "CliffWalk-v0": [np.linspace(0, 3, 16), np.linspace(0, 1.5, 31)],
}


def test_every_optimum_is_tested_and_every_horizon_registered():
    assert clipenvs.optima().keys() == {*CONTROLS, *SOLVED, *GRIDS}
    for env_id in clipenvs.optima():
        assert gym.spec(env_id).max_episode_steps == gym.make(env_id).unwrapped.system.horizon


@pytest.mark.parametrize("env_id", CONTROLS)
def test_a_good_control_comes_close_to_the_optimum_and_does_not_beat_it(env_id):
    optimum = clipenvs.optima()[env_id]
    excess = (flown(env_id, CONTROLS[env_id]) - optimum) / abs(optimum)
    assert -5e-6 < excess < 2e-3  # the optima have six figures


@pytest.mark.parametrize("env_id", SOLVED)
def test_a_solvers_control_meets_the_constraints_at_the_optimum(env_id):
    actions = iter(np.transpose(SOLVED[env_id]))
    cost = flown(env_id, lambda t, x: next(actions))
    assert cost == pytest.approx(clipenvs.optima()[env_id], rel=1e-5)


@pytest.mark.parametrize("env_id", GRIDS)
def test_dynamic_programming_on_a_coarse_grid_comes_close_to_the_optimum(env_id):
    env, axes = gym.make(env_id, scaled=False).unwrapped, GRIDS[env_id]
    inside = [np.clip(axis, 1e-9 if axis[0] == 0 else None, axis[-1] - 1e-9) for axis in axes]
    draws = np.linspace(-4.5, 4.5, 31)
    weights = np.exp(-(draws**2) / 2) / np.exp(-(draws**2) / 2).sum()
    actions = np.linspace(*env.action_space.low, *env.action_space.high, 9)
    *x, u, draw = np.meshgrid(*inside, actions, draws, indexing="ij")
    step = env._model.whole.jacobians(np.stack(x, axis=-1), np.stack([u, draw], axis=-1))

    def places(states):
        return [np.interp(states[..., i], axis, range(len(axis))) for i, axis in enumerate(axes)]

    value, onward = np.zeros(u.shape[:-2]), np.array(places(step.next_obs))
    for _ in range(env.system.horizon):
        to_go = map_coordinates(value, onward, order=1) * ~step.terminated
        value = ((to_go - step.reward) @ weights).min(axis=-1)
    [least] = map_coordinates(value, places(env.reset()[0][None]), order=1)
    assert least == pytest.approx(clipenvs.optima()[env_id], rel=0.02)
