"""Heights that jump or have kinks, and dynamics that are NaN past the boundary."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from surface_systems import plane
from user_systems import assert_same_jacobians, central_differences, step_from

from clipenvs import Jump, Switch

both_integrators = pytest.mark.parametrize("integrator", ["euler", "rk4"])


def checked_step(env, state, action, tolerance=1e-7):
    """The Jacobians of a step, which must be its finite differences."""
    step_from(env, state, action)
    jacobians = env.model_jacobians()
    for name, expected in central_differences(env, np.array(state, float), action).items():
        assert_allclose(getattr(jacobians, name), expected, atol=tolerance, err_msg=name)
    return jacobians


@both_integrators
@pytest.mark.parametrize(
    "height",
    [
        lambda x: 0.5 - x[1] % 1,
        lambda x: np.where(x[1] % 1 < 0.5, 2 + x[0], -1 - x[1]),
        lambda x: np.arctan2(np.sin(2 * np.pi * x[1]), np.cos(2 * np.pi * x[1])),
    ],
)
def test_a_switch_whose_height_jumps_is_crossed_where_it_jumps(height, integrator):
    pause = Switch(height, dynamics=lambda x, u: [0, 1])
    env = plane(surfaces={"pause": pause}, dt=0.3, integrator=integrator)
    env.reset(options={"state": [0, 0.05]})
    crossings = sum(env.step([1, 1])[-1]["crossings"] for _ in range(10))
    assert_allclose([*env.state, crossings], [1.5, 3.05, 6], atol=1e-13)
    assert checked_step(env, [0.45, 0.95], [1, 1]).f_x[0, 1] == pytest.approx(1)


def test_a_height_that_touches_zero_and_jumps_back_moves_nothing():
    env = plane(surfaces={"never": Switch(lambda x: 1 - x[1] % 1, dynamics=lambda x, u: [0, 1])})
    assert_allclose(checked_step(env, [0, 0.3], [1, 1]).next_obs, [1, 1.3])


def cliff(x):
    """It falls from 2 or so to -3 or so on the line x + y = 1."""
    return np.where(x[0] + x[1] < 1, 2 + 0.1 * x[1], -3 + 0.1 * x[1])


@both_integrators
def test_a_boundary_whose_height_jumps_ends_the_step_there(integrator):
    env = plane(boundaries={"cliff": cliff}, terminal_cost=lambda x: x[0], integrator=integrator)
    last = checked_step(env, [0.1, 0.1], [1.5, 0.5])
    assert_allclose([*last.next_obs, last.fraction], [0.7, 0.3, 0.4])
    assert_allclose(last.fraction_x, [-0.5, -0.5])
    assert env.model_jacobians([last.next_obs], [1.5, 0.5]).reward == 0


def test_a_jump_whose_height_jumps_is_made_there():
    env = plane(surfaces={"cliff": Jump(cliff, to=lambda x: [x[0] - 3, 2 * x[1]])})
    step = checked_step(env, [0.1, 0.1], [1.5, 0.5])
    assert_allclose(step.next_obs, [-1.4, 0.9])
    assert_same_jacobians(env.model_jacobians([[0.1, 0.1]], [1.5, 0.5]), step, 0)


def box(x):
    return abs(x - [1, 0]) - 0.4


@both_integrators
@pytest.mark.parametrize(
    "height",
    [
        lambda x: np.linalg.norm(np.maximum(box(x), 0)),
        lambda x: np.maximum(0, box(x).max()),
        lambda x: box(x).max() + abs(box(x).max()),
        lambda x: np.sqrt(0.6 - x[0]),
        lambda x: np.cbrt(0.6 - x[0]),
    ],
)
def test_the_slope_on_a_kinked_boundary_is_from_the_side_of_the_path(height, integrator):
    env = plane(boundaries={"box": height}, integrator=integrator)
    starts = np.column_stack([np.linspace(0, 0.5, 21), np.zeros(21)])
    for start in starts:
        last = env.model_jacobians(start, [1, 0.1])
        assert_allclose([last.reward, *last.r_x], [start[0] - 0.6, 1, 0], atol=1e-9)


def test_a_switch_whose_height_is_level_on_the_near_side_has_the_slope_of_the_far_side():
    mud = Switch(lambda x: np.minimum(0, 0.6 - x[0]), dynamics=lambda x, u: u / 4)
    env = plane(surfaces={"mud": mud})
    for x in np.linspace(0, 0.5, 6):
        assert env.model_jacobians([x, 0], [1, 0.1]).f_x[0, 0] == pytest.approx(0.25)


def tank(floor=0.0, **parts):
    """The level x drains, and y is a clock."""
    defaults = {
        "dynamics": lambda x, u: [-u[0] - np.sqrt(x[0] - floor), 1],
        "boundaries": {"empty": lambda x: x[0] - floor},
        "start": ([1, 0], [1, 0]),
        "dt": 0.1,
        "integrator": "rk4",
    }
    return plane(**defaults | parts)


def time_to_empty(level):
    return 2 * (np.sqrt(level) - np.log1p(np.sqrt(level)))


@pytest.mark.parametrize("floor", [0, 0.3])
def test_rk4_reaches_a_boundary_past_which_the_dynamics_are_nan(floor):
    env = tank(floor)
    last = checked_step(env, [floor + 0.05, 0], [1, 0])
    assert (last.terminated, last.next_obs[0]) == (True, floor)
    assert_allclose(-last.reward, time_to_empty(0.05), rtol=1e-4)
    assert_allclose(-last.r_x[0], 1 / (1 + np.sqrt(0.05)), rtol=1e-3)
    levels = np.linspace(1e-4, 0.12, 40)
    batch = env.model_jacobians(np.column_stack([floor + levels, 0 * levels]), [1, 0])
    assert_allclose(-batch.reward, time_to_empty(levels), rtol=1e-4)


@pytest.mark.parametrize("floor", [0, 0.3])
def test_a_tank_that_drains_ever_more_slowly_empties_in_torricellis_time(floor):
    last = tank(floor, dt=1).model_jacobians([floor + 0.09, 0], [0, 0])
    assert last.terminated
    assert_allclose([last.reward, last.r_x[0]], [-0.6, -1 / 0.3], rtol=2e-3)


@pytest.mark.parametrize(("floor", "power"), [(0, 0.5), (0.3, 0.25)])
def test_rk4_reaches_a_boundary_whose_height_is_a_root_too(floor, power):
    env = tank(floor, boundaries={"empty": lambda x: (x[0] - floor) ** power})
    levels = np.geomspace(1e-8, 0.1, 30)
    batch = env.model_jacobians(np.column_stack([floor + levels, 0 * levels]), [1, 0])
    assert batch.terminated.all()
    assert_allclose(-batch.reward, time_to_empty(levels), rtol=1e-4)
    assert_allclose(-batch.r_x[:, 0], 1 / (1 + np.sqrt(levels)), rtol=1e-3)
    assert checked_step(env, [floor + 0.05, 0], [1, 0]).terminated


def test_an_unclipped_step_with_nothing_to_overshoot_with_ends_on_the_boundary():
    env = tank(clip=False, gamma=0.5, terminal_cost=lambda x: 4)
    last = checked_step(env, [0.05, 0], [1, 0])
    assert (last.terminated, last.fraction, last.next_obs[0]) == (True, 1, 0)
    assert_allclose(-last.reward, time_to_empty(0.05) + 2, rtol=1e-5)
    batch = env.model_jacobians([[0.05, 0], [1, 0]], [1, 0])
    assert_same_jacobians(batch, last, 0, 1e-9)
    assert_same_jacobians(batch, tank().model_jacobians([1, 0], [1, 0]), 1)


def test_a_cost_that_is_nan_past_the_boundary_is_paid_up_to_it():
    env = tank(dynamics=lambda x, u: [-u[0], 1], cost=lambda x, u: np.sqrt(x[0]))
    for level in np.linspace(0.01, 0.09, 5):
        assert_allclose(
            checked_step(env, [level, 0], [1, 0]).reward, -2 / 3 * level**1.5, rtol=1e-3
        )


def test_rk4_passes_surfaces_past_which_the_dynamics_are_nan():
    left = 0.1 - time_to_empty(0.05)
    dry = Switch(lambda x: x[0], dynamics=lambda x, u: [-2, 1])
    step = checked_step(tank(boundaries={}, surfaces={"dry": dry}), [0.05, 0], [1, 0])
    assert_allclose(step.next_obs, [-2 * left, 0.1], rtol=1e-4)
    refill = Jump(lambda x: x[0], to=lambda x: [1, x[1]])
    step = checked_step(tank(boundaries={}, surfaces={"refill": refill}), [0.05, 0], [1, 0])
    assert_allclose(time_to_empty(1) - time_to_empty(step.next_obs[0]), left, rtol=1e-4)


@pytest.mark.parametrize("clip", [True, False])
def test_a_nan_short_of_the_boundary_is_still_an_error(clip):
    env = tank(0.02, clip=clip, boundaries={"empty": lambda x: x[0]})
    with pytest.raises(ValueError, match="NaN or infinite"):
        step_from(env, [0.05, 0], [1, 0])


def test_a_kink_and_a_nan_in_a_system_of_many_states():
    """Here the normals are found in reverse, and the dynamics are a subroutine."""
    size = 17
    env = plane(
        state={f"x{i}": (-9, 9) for i in range(size)},
        dynamics=lambda x, u: u[0] + u[1] * np.sqrt(1 - x),
        boundaries={"box": lambda x: np.maximum(0, 1 - abs(x).max())},
        start=np.zeros(size),
        dt=0.1,
        integrator="rk4",
    )
    last = checked_step(env, np.linspace(0, 0.95, size), [1, 1])
    assert_allclose(-last.reward, time_to_empty(0.05), rtol=1e-4)


def test_a_height_that_turns_nan_above_zero_is_an_error():
    env = plane(boundaries={"root": lambda x: np.sqrt(1 - x[0]) + 1})
    with pytest.raises(ValueError, match="NaN or infinite"):
        step_from(env, [0, 0], [2.3, 0])
