"""Whole episodes of users' Systems, against what can be worked out by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from user_systems import disc, step_from

import clipenvs

GRAVITY = 9.81


def episode(env, state, action):
    """The cost and the number of steps at a fixed action, and the cost's gradient by both."""
    env.reset(options={"state": state})
    n, m = len(state), len(action)
    cost, steps, gradient, sensitivity = 0.0, 0.0, np.zeros(n + m), np.eye(n, n + m)
    is_over = False
    while not is_over:
        _, reward, terminated, truncated, info = env.step(action)
        jac, inputs = env.model_jacobians(), np.vstack([sensitivity, np.eye(m, n + m, n)])
        cost, steps = cost - reward, steps + info["fraction"]
        gradient -= np.concatenate([jac.r_x, jac.r_u]) @ inputs
        sensitivity, is_over = np.hstack([jac.f_x, jac.f_u]) @ inputs, terminated or truncated
    return cost, steps, gradient


def exact(formula, point):
    """A formula's value and gradient. The complex step has no rounding error to speak of."""
    slopes = [formula(*(point + 1e-30j * d)).imag / 1e-30 for d in np.eye(len(point))]
    return formula(*point), slopes


def physical(system):
    return clipenvs.ClippedEnv(system, scaled=False)


def time_to_rim(x, y, heading):
    along = x * np.cos(heading) + y * np.sin(heading)
    return np.sqrt(along**2 + 1 - x**2 - y**2) - along


DISCS = [
    physical(disc(terminal_cost=None, integrator=integrator, dt=dt, boundaries={"rim": rim}))
    for integrator, dt in (("euler", 0.1), ("rk4", 0.37), ("euler", 50.0))
    for rim in (lambda x: 1 - x @ x, lambda x: np.tanh(5 - 5 * np.hypot(*x)))
]


@given(x=st.floats(-0.7, 0.7), y=st.floats(-0.7, 0.7), heading=st.floats(-3, 3))
def test_the_time_to_a_round_boundary(x, y, heading):
    expected, slopes = exact(time_to_rim, np.array([x, y, heading]))
    for env in DISCS:
        time, _, gradient = episode(env, [x, y], [heading])
        assert_allclose([time, *gradient], [expected, *slopes], rtol=1e-11, atol=1e-11)
        assert np.hypot(*env.state) == pytest.approx(1, abs=1e-15)


PROJECTILE = physical(
    clipenvs.System(
        state=dict.fromkeys(("x", "y", "vx", "vy"), (-1e3, 1e3)),
        action={"wind": (-2, 2)},
        dynamics=lambda x, u: [x[2], x[3], u[0], -GRAVITY],
        terminal_cost=lambda x: x[0],
        boundaries={"ground": lambda x: x[1]},
        start=([0, 1, 0, 0], [0, 1, 0, 0]),
        dt=0.3,
        integrator="rk4",
    )
)


def projectile_range(x, y, vx, vy, wind):
    time = (vy + np.sqrt(vy**2 + 2 * GRAVITY * y)) / GRAVITY
    return x + vx * time + wind * time**2 / 2


@given(y=st.floats(1e-3, 20), vx=st.floats(-20, 20), vy=st.floats(-20, 20), wind=st.floats(-2, 2))
def test_a_projectiles_range(y, vx, vy, wind):
    expected, slopes = exact(projectile_range, np.array([0, y, vx, vy, wind]))
    distance, _, gradient = episode(PROJECTILE, [0, y, vx, vy], [wind])
    assert_allclose([distance, *gradient], [expected, *slopes], rtol=1e-10, atol=1e-10)
    assert PROJECTILE.state[1] == 0


@pytest.mark.parametrize(("integrator", "order"), [("euler", 1), ("rk4", 4)])
def test_the_end_time_its_gradient_and_the_cost_converge_at_the_integrators_order(
    integrator, order
):
    """dx/dt = u x^2 takes (1/x - 1/2) / u to reach 2, and the integral of x is log(2/x) / u."""
    point, errors = np.array([0.5, 1.3]), []
    time = (1 / point[0] - 0.5) / point[1]
    expected, slopes = exact(lambda x, u: np.log(2 / x) / u, point)
    # The last step's error depends on its fraction, so each size leaves about half a step.
    sizes = time / (np.array([50, 100, 200, 400]) + 0.5)
    for dt in sizes:
        system = clipenvs.System(
            state={"x": (0, 3)},
            action={"rate": (1, 2)},
            dynamics=lambda x, u: u * x**2,
            cost=lambda x, u: x[0],
            boundaries={"top": lambda x: 4 - x[0] ** 2},
            start=([0.5], [0.5]),
            dt=dt,
            integrator=integrator,
        )
        cost, steps, gradient = episode(physical(system), point[:1], point[1:])
        errors.append([steps * dt - time, cost - expected, gradient[1] - slopes[1]])
    assert_allclose(np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0], order, atol=0.25)


def test_with_no_boundary_an_episode_has_a_fixed_length_and_clipping_changes_nothing():
    system = disc(boundaries={}, terminal_cost=None, cost=lambda x, u: x[0], horizon=10)
    for clip in (True, False):
        env = clipenvs.ClippedEnv(system, clip=clip, scaled=False)
        cost, steps, gradient = episode(env, [0.2, 0], [0.5])
        assert_allclose([cost, steps], [0.2 + 0.45 * np.cos(0.5), 10])
        assert_allclose(gradient, [1, 0, -0.45 * np.sin(0.5)])


def crossing(boundaries, integrator, y=0.0):
    """One step from x = 0 to x = 1: its fraction and boundary, the same on both paths."""
    env = physical(
        disc(boundaries=boundaries, dt=1.0, integrator=integrator, start=([0, y], [0, y]))
    )
    info = step_from(env, [0, y], [0.0])[-1]
    assert_allclose(env.model_jacobians([[0, y]], [[0.0]]).fraction, info["fraction"], rtol=1e-9)
    return info["fraction"], info["boundary"]


both_integrators = pytest.mark.parametrize("integrator", ["euler", "rk4"])


@both_integrators
@pytest.mark.parametrize("radius", [0.2, 1e-2, 1e-6])
def test_a_step_through_a_convex_obstacle_of_any_size_ends_where_it_enters(integrator, radius):
    for height in (
        lambda x: (x[0] - 0.43) ** 2 + x[1] ** 2 - radius**2,
        lambda x: np.hypot(x[0] - 0.43, x[1]) - radius,
    ):
        fraction, boundary = crossing({"post": height}, integrator, y=0.6 * radius)
        assert (fraction, boundary) == (pytest.approx(0.43 - 0.8 * radius, abs=1e-12), 0)


@both_integrators
def test_a_near_miss_is_a_whole_step(integrator):
    post = {"post": lambda x: (x[0] - 0.43) ** 2 + x[1] ** 2 - 0.01}
    assert crossing(post, integrator, y=0.1 + 1e-9) == (1.0, -1)


@both_integrators
def test_the_first_of_several_crossings_wins_wherever_it_is_listed(integrator):
    boundaries = {
        "wall": lambda x: 0.9 - x[0],
        "far post": lambda x: (x[0] - 0.36) ** 2 - 1e-4,
        "near post": lambda x: (x[0] - 0.31) ** 2 - 1e-4,
    }
    assert crossing(boundaries, integrator) == (pytest.approx(0.3, abs=1e-12), 2)


@both_integrators
def test_a_region_of_any_shape_is_found_if_it_spans_an_eighth_of_the_step(integrator):
    """The height is level outside the region, so that nothing but a sample can find it."""
    half = 1 / 16 + 1e-6
    notch = {"notch": lambda x: np.minimum(abs(x[0] - x[1]) - half, 1e-3)}
    env = physical(disc(boundaries=notch, dt=1.0, integrator=integrator, start=([0, 1], [0, 1])))
    centres = np.linspace(0.07, 0.93, 87)
    batch = env.model_jacobians(np.column_stack([0 * centres, centres]), [0.0])
    assert_allclose(batch.fraction, centres - half, atol=1e-12)


def test_an_arc_that_pokes_through_a_flat_ceiling_ends_there():
    system = clipenvs.System(
        state={"y": (-5, 5), "v": (-20, 20)},
        action={"unused": (0, 1)},
        dynamics=lambda x, u: [x[1], -GRAVITY],
        boundaries={"ceiling": lambda x: 1 - x[0]},
        start=([0, 0], [0, 0]),
        dt=1.0,
        integrator="rk4",
    )
    for excess in (1e-1, 1e-4, 1e-8):
        speed = np.sqrt(2 * GRAVITY * (1 + excess))
        fraction = step_from(physical(system), [0, speed], [0])[-1]["fraction"]
        assert fraction == pytest.approx(
            (speed - np.sqrt(2 * GRAVITY * excess)) / GRAVITY, abs=1e-10
        )
