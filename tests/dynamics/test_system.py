"""Describing and registering a System of one's own."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from user_systems import assert_same_jacobians, disc, step_from

import clipenvs
from clipenvs._extras import require


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": ["x", "y"]}, "state must be a dict"),
        ({"state": {}}, "state must name at least one variable"),
        ({"state": {"x": (2, -2), "y": (-2, 2)}}, "state 'x' must have low < high"),
        ({"state": {"x": (0, np.inf), "y": (-2, 2)}}, "state 'x' must be finite"),
        ({"action": {"heading": 3}}, r"action 'heading' must have shape \(2,\)"),
        ({"dynamics": [1, 0]}, "dynamics must be a function such as lambda x, u"),
        ({"dynamics": lambda t, x, u: [u[0], 0]}, r"read by name.*the time.* \(test_system.py"),
        ({"dynamics": lambda x, u: [1]}, "dynamics must return 2 numbers.*got 1"),
        ({"dynamics": lambda x, u: np.outer(x, x)}, "dynamics must return 2 numbers.*got 4"),
        ({"dynamics": lambda x, u: None}, "dynamics must return numbers, got None"),
        ({"dynamics": lambda x, u: [1j, 0]}, "dynamics must return numbers, got 1j"),
        ({"cost": lambda x, u: x}, "cost must return one number, got 2"),
        ({"terminal_cost": lambda x: "x[0]"}, "terminal_cost must return numbers"),
        ({"boundaries": [lambda x: x[0]]}, "boundaries must be a dict"),
        ({"boundaries": {"rim": lambda x: 1 - x}}, "boundary 'rim' must return one number"),
        ({"boundaries": {"rim": lambda x: x[0] < 1}}, "boundary 'rim' must be a signed distance"),
        ({"boundaries": {}}, "terminal_cost is paid on a boundary, and there is none"),
        ({"start": [0, 0, 0]}, r"start, as .* one point of 2, must have shape \(2, 2\)"),
        ({"goal": "rin"}, "unknown boundary in goal: 'rin'.*did you mean 'rim'"),
        ({"goal": 0}, "goal must be the name of a boundary, or a list"),
        ({"goal": "rim", "boundaries": {}}, "goal names a boundary, and there is none"),
        ({"terminal_cost": {"end_time": abs}}, "unknown boundary in terminal_cost: 'end_time'"),
        ({"terminal_cost": {"rim": 3}}, "terminal_cost of 'rim' must be a function"),
        ({"end_time": 0}, "end_time must be a finite number above 0"),
        ({"end_time": 1, "state": {"x": (0, 1), "time": (0, 1)}}, "end_time adds 'time' to state"),
        ({"start": ([0, 1], [0, 0])}, "low <= high"),
        ({"start": ([1, 1], [1.5, 1.5])}, "on or past the boundary 'rim'"),
        ({"start": lambda rng, count: np.zeros(2)}, r"start\(rng, count\) must have shape"),
        ({"dt": -1}, "dt must be a finite number above 0"),
        ({"gamma": 1.5}, "gamma must be a finite number above 0 and at most 1"),
        ({"horizon": 2.5}, "horizon must be a whole number from 1 to"),
        ({"integrator": "rk45"}, "integrator must be one of 'euler', 'rk4'"),
        ({"scale": [1]}, r"scale must have shape \(2,\)"),
        ({"scale": [1, 0]}, "scale must be a finite number above 0"),
    ],
)
def test_a_bad_description_is_refused_with_its_cause(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        disc(**changes)


def test_a_terminal_cost_of_nothing_needs_no_boundary():
    env = clipenvs.ClippedEnv(disc(boundaries={}, terminal_cost=lambda x: 0.0))
    assert step_from(env, [1.5, 0], [0])[1:3] == (-0.1, False)


def test_only_a_system_makes_an_env():
    for misuse in (lambda: clipenvs.ClippedEnv("Disc-v0"), lambda: clipenvs.register("A-v0", disc)):
        with pytest.raises(TypeError, match=r"must be a clipenvs\.System"):
            misuse()


def test_a_scaled_action_spans_its_physical_bounds():
    system = disc(action={"a": (1, 3), "b": (-4, 0)}, dynamics=lambda x, u: u, scale=(2, 10))
    scaled, physical = (clipenvs.ClippedEnv(system, scaled=flag) for flag in (True, False))
    assert_allclose(step_from(scaled, [0, 0], [1, -0.5])[0], [0.6, -3])
    assert_allclose(step_from(physical, [0, 0], [9, -3])[0], [0.3, -0.3])
    assert scaled.observation_space == gym.spaces.Box(*np.array([[-4, -20], [4, 20]]), dtype=float)
    assert physical.action_space == gym.spaces.Box(*np.float32([[1, -4], [3, 0]]))


def test_starts_past_a_boundary_are_drawn_again():
    clipenvs.register("WideStart-v0", disc(start=([-1, -1], [1, 1])))
    radii = np.hypot(*gym.make_vec("WideStart-v0", 4000).reset(seed=0)[0].T)
    assert radii.max() < 1
    assert np.mean(radii < 0.5) == pytest.approx(0.25, abs=0.03)


def test_a_system_keeps_the_constants_it_was_made_with():
    speed = np.array([1.0, 0.0])
    first = disc(dynamics=lambda x, u: speed)
    clipenvs.register("Remembered-v0", first)
    speed[0] = 2
    for env, moved in (
        (clipenvs.ClippedEnv(first), 0.1),
        (gym.make("Remembered-v0", dt=0.3), 0.3),
        (clipenvs.ClippedEnv(disc(dynamics=lambda x, u: speed)), 0.2),
    ):
        assert step_from(env, [0, 0], [0])[0][0] == moved
        assert env.unwrapped.model_jacobians([[0, 0]], [0]).next_obs[0, 0] == moved


def test_keywords_change_one_env_and_not_the_registered_system():
    clipenvs.register("Rediscounted-v0", disc())
    for keywords, reward in (({"gamma": 0.25, "dt": 1}, -0.5 - 0.5 * 0.6), ({}, -0.1)):
        env = gym.make("Rediscounted-v0", **keywords)
        assert env.unwrapped.gamma == keywords.get("gamma", 1)
        assert step_from(env, [0.3, 0.6], [0])[1] == pytest.approx(reward)


def test_names_never_become_code(tmp_path):
    trap = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    rim = disc().boundaries["rim"]
    env = clipenvs.ClippedEnv(
        disc(
            state={trap: (-2, 2), "v0\n  return 0": (-2, 2)},
            action={"lambda {0} %s θ": (-np.pi, np.pi)},
            boundaries={f"'); {trap} #": rim},
        )
    )
    assert env.boundary_names == (f"'); {trap} #",)
    assert step_from(env, [0.95, 0], [0])[2]
    for obs in ([0.95, 0], [[0.95, 0]]):
        expected = clipenvs.ClippedEnv(disc()).model_jacobians(obs, [0.1])
        assert_same_jacobians(env.model_jacobians(obs, [0.1]), expected, tolerance=0)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("integrator", ["euler", "rk4"])
@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics": lambda x, u: [0, np.sqrt(x[0])]},
        {"dynamics": lambda x, u: [0, 1 / (x[0] + 0.25)]},
        {"dynamics": lambda x, u: [0, x[0] ** 1.5]},
        {"cost": lambda x, u: np.log(x[0])},
        {"cost": lambda x, u: np.exp(-1e4 * x[0])},
    ],
)
def test_a_nan_names_the_state_and_leaves_it(changes, integrator, clip):
    env = clipenvs.ClippedEnv(disc(integrator=integrator, scale=(2, 2), **changes), clip=clip)
    env.reset(options={"state": [-0.25, 0.5]})
    for attempt in (
        lambda: env.step([0.0]),
        lambda: env.model_jacobians([-0.5, 1], [0.0]),
        lambda: env.model_jacobians([[0.5, 0], [-0.5, 1]], [0.0]),
    ):
        with pytest.raises(ValueError, match=r"NaN or infinite.*\(x=-0.25, y=0.5\)"):
            attempt()
    assert env.state.tolist() == [-0.25, 0.5]


def test_a_missing_extra_gives_its_install_command():
    with pytest.raises(ModuleNotFoundError, match=r'pip install "clipenvs\[render\]"'):
        require("a_module_that_nobody_has", "render")


def test_a_thin_part_of_the_start_box_is_filled_evenly():
    ring = {"out": lambda x: 1 - x @ x, "in": lambda x: x @ x - 0.99}  # under 1% of the box
    system = dataclasses.replace(disc(), boundaries=ring, start=([-1, -1], [1, 1]))
    starts = system._draw_starts(np.random.default_rng(0), 5000)
    assert len(np.unique(starts, axis=0)) == 5000
    assert_allclose((starts**2).sum(axis=1), 0.995, atol=0.005)
    assert_allclose(starts.mean(axis=0), 0, atol=0.04)  # four standard errors


def test_a_start_box_with_no_room_is_refused():
    with pytest.raises(ValueError, match=r"none of 65,536 random starts .* 'rim'"):
        dataclasses.replace(disc(), start=([1, 1], [2, 2]))


def test_an_action_on_the_edge_of_the_physical_box_keeps_its_gradient():
    env = clipenvs.ClippedEnv(disc(), scaled=False)  # float32(pi) is more than pi
    for edge in (env.action_space.low, env.action_space.high):
        assert_allclose(env.model_jacobians([0, 0], edge).f_u[1], -env.system.dt, rtol=1e-6)


def test_a_system_that_envs_share_cannot_be_edited():
    with pytest.raises(TypeError, match="does not support item assignment"):
        gym.make("VerticalLander-v0").unwrapped.system.state["h"] = (0, 1)
