from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from surface_systems import (
    ball,
    checked_step,
    differences,
    matrix,
    obstacle_course,
    plane,
    stepped,
    times,
)

from clipenvs import Jump, Switch
from clipenvs._envs.vector_env import ClippedVectorEnv

WATER = Switch(lambda x: 1 - x[1], dynamics=times(0.5), cost=lambda x, u: 3)


@pytest.fixture(scope="module", params=["euler", "rk4"])
def shore(request):
    """Half the speed and three times the cost past y = 1, and the end at y = 2."""
    return plane(
        surfaces={"water": WATER},
        boundaries={"end": lambda x: 2 - x[1]},
        terminal_cost=lambda x: 10 + x[0],
        gamma=0.5,
        integrator=request.param,
    )


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_jacobians_match_finite_differences_across_every_kind_of_crossing(integrator, clip):
    env, rng = obstacle_course(integrator, clip), np.random.default_rng(0)
    states, actions = rng.uniform(-1.1, 1.1, (150, 2)), rng.uniform(-2.5, 2.5, (150, 2))
    compiled = matrix(env.model_jacobians(states, actions))
    vector = ClippedVectorEnv(env.system, len(states), clip=clip, scaled=False)
    vector.reset(options={"state": states})
    obs, rewards, _, _, infos = vector.step(actions)
    seen = Counter()
    for row, (state, action) in enumerate(zip(states, actions, strict=True)):
        values, info = stepped(env, state, action)
        python = matrix(env.model_jacobians())
        assert_allclose(python, differences(env, state, action), rtol=1e-5, atol=1e-6)
        assert_allclose(compiled[row], python, rtol=1e-7, atol=1e-9)
        assert_allclose([*obs[row], rewards[row], infos["fraction"][row]], values, atol=1e-10)
        assert {key: infos[key][row] for key in info} == pytest.approx(info)
        seen[min(info["crossings"], 2), info["boundary"] >= 0] += 1
    assert len(seen) == 6, "none, one and several crossings, each with and without the end"


@pytest.mark.parametrize(
    ("y", "speed", "next_y", "cost", "fraction", "crossings"),
    [
        pytest.param(0.75, 1, 1.375, 0.25 + 3 * 0.75, 1, 1, id="inwards"),
        pytest.param(1.25, -2, -0.5, 3 * 0.25 + 0.75, 1, 1, id="outwards"),
        pytest.param(0, 4, 2, 0.25 + 3 * 0.5 + 0.5**0.75 * 10, 0.75, 1, id="then the end"),
        pytest.param(0, 1, 1, 1, 1, 0, id="onto it at the step's end"),
        pytest.param(1.5, -1, 1, 3, 1, 1, id="back onto it at the step's end"),
        pytest.param(0, 3, 2, 1 / 3 + 2 + 0.5 * 10, 1, 1, id="then the end at the step's end"),
        pytest.param(1, 1, 1.5, 3, 1, 1, id="from on it inwards"),
        pytest.param(1, -1, 0, 1, 1, 0, id="from on it outwards"),
        pytest.param(1, 0, 1, 1, 1, 0, id="resting on it"),
    ],
)
def test_a_switch_shares_the_step(shore, y, speed, next_y, cost, fraction, crossings):
    jac, info = checked_step(shore, [0, y], [0, speed])
    assert_allclose(
        [jac.next_obs[1], -jac.reward, jac.fraction], [next_y, cost, fraction], 0, 1e-12
    )
    assert info["crossings"] == crossings


@pytest.mark.parametrize(("y", "speed", "stretch"), [(0.5, 0.5, 0.5), (1.25, -0.5, 2)])
def test_a_crossing_between_two_steps_bends_the_gradient_once(shore, y, speed, stretch):
    first, _ = checked_step(shore, [0, y], [0, speed])
    second, _ = checked_step(shore, first.next_obs, [0, speed])
    assert_allclose(second.f_x @ first.f_x, np.diag([1, stretch]), atol=1e-12)


def test_without_clipping_a_switch_waits_for_the_next_step():
    env = plane(surfaces={"water": WATER}, clip=False)
    env.reset(options={"state": [0, 0.75]})
    steps = [env.step([0, 1]) for _ in range(2)]
    results = [(obs[1], reward, info["crossings"]) for obs, reward, *_, info in steps]
    assert results == [(1.75, -1, 1), (2.25, -3, 0)]


def test_without_clipping_a_jump_waits_for_the_end_of_the_step_and_happens_once():
    env = ball(clip=False, restitution=0.1, dt=0.1)
    env.reset(options={"state": [0.1, -19, 0]})
    steps = [env.step([0]) for _ in range(2)]
    assert_allclose([obs for obs, *_ in steps], [[-1.85, 2, 0.1], [-1.7, 1, 0.2]])
    assert [info["crossings"] for *_, info in steps] == [1, 0]


def test_a_toll_is_paid_for_the_chord_of_a_disc_that_one_step_passes_through():
    env = plane(cost=None, surfaces={"toll": Switch(lambda x: x @ x - 1, cost=lambda x, u: 1)})
    for y in (0, 0.6, 0.999, 0.999999):
        jac, info = checked_step(env, [-3.3, y], [8, 0])
        half_chord = np.sqrt(1 - y**2)
        assert_allclose(
            [-jac.reward, jac.r_x[1]], [half_chord / 4, y / half_chord / 4], 1e-7, 1e-12
        )
        assert info["crossings"] == 2
    assert checked_step(env, [-3.3, 1], [8, 0])[0].reward == pytest.approx(0, abs=1e-7)


def test_the_last_listed_switch_wins_where_they_overlap():
    mud = Switch(lambda x: 2 - x[1], dynamics=times(0.25))
    jac, info = checked_step(plane(surfaces={"water": WATER, "mud": mud}), [0, 0], [0, 4])
    assert_allclose([jac.next_obs[1], -jac.reward, info["crossings"]], [2.25, 2.5, 2])


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_a_corner_is_a_crossing_of_each_surface(integrator):
    """Each surface acts on its own variable, so the step is smooth even through the corner."""
    slow_x = Switch(lambda x: 1 - x[0], dynamics=times([0.5, 1]))
    env = plane(
        surfaces={"x": slow_x, "y": Switch(lambda x: 1 - x[1], cost=lambda x, u: 3)},
        integrator=integrator,
    )
    rng = np.random.default_rng(0)
    for action, when in zip(rng.uniform(0.5, 2, (40, 2)), rng.random(40), strict=True):
        jac, info = checked_step(env, 1 - when * action, action)
        assert info["crossings"] == 2
        assert_allclose(matrix(jac), differences(env, 1 - when * action, action), atol=1e-7)


def test_a_switch_at_the_point_of_the_end_leaves_the_end_its_own_gradient():
    toll = Switch(lambda x: 1 - x[0], cost=lambda x, u: 3)
    env = plane(surfaces={"toll": toll}, boundaries={"end": lambda x: 1 - x[1]})
    rng = np.random.default_rng(0)
    for action, when in zip(rng.uniform(0.5, 2, (100, 2)), rng.random(100), strict=True):
        jac, _ = checked_step(env, 1 - when * action, action)
        assert jac.terminated
        assert jac.next_obs[1] == 1
        assert_allclose(jac.fraction_x, [0, -1 / action[1]], atol=1e-12)


def test_two_switches_may_share_a_surface():
    def slope(x):
        return 1 - 0.3 * x[0] - 0.7 * x[1]

    one = plane(surfaces={"both": Switch(slope, times(0.5), WATER.cost)})
    two = plane(surfaces={"a": Switch(slope, times(0.5)), "b": Switch(slope, cost=WATER.cost)})
    for state, action in np.random.default_rng(0).uniform(-3, 3, (60, 2, 2)):
        assert_allclose(stepped(two, state, action)[0], stepped(one, state, action)[0], atol=1e-12)
        assert_allclose(matrix(two.model_jacobians()), matrix(one.model_jacobians()), atol=1e-10)


def test_a_ball_thrown_into_a_corner_comes_straight_back():
    env = plane(
        state=dict.fromkeys(["x", "y", "vx", "vy"], (-9, 9)),
        start=(np.ones(4), np.ones(4)),
        dynamics=lambda x, u: [*x[2:], *u],
        surfaces={
            "wall": Jump(lambda x: x[0], lambda x: x * [1, 1, -1, 1]),
            "floor": Jump(lambda x: x[1], lambda x: x * [1, 1, 1, -1]),
        },
    )
    for x, y in np.random.default_rng(0).uniform(0.1, 2, (30, 2)):
        jac, info = checked_step(env, [x, y, -3 * x, -3 * y], [0, 0])
        assert info["crossings"] == 2
        assert_allclose(jac.next_obs, [2 * x, 2 * y, 3 * x, 3 * y])
        assert_allclose(jac.f_x, -np.eye(4) - np.eye(4, k=2), atol=1e-12)


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_two_jumps_make_a_world_that_wraps_around(integrator):
    seams = {
        "right": Jump(lambda x: 1 - x[0], lambda x: [x[0] - 2, x[1]]),
        "left": Jump(lambda x: 1 + x[0], lambda x: [x[0] + 2, x[1]]),
    }
    env = plane(surfaces=seams, integrator=integrator)
    for x, speed in np.random.default_rng(0).uniform((-1, -9), (1, 9), (30, 2)):
        jac, info = checked_step(env, [x, 0], [speed, 1])
        laps, place = divmod(x + speed + 1, 2)
        assert_allclose([*jac.next_obs, info["crossings"]], [place - 1, 1, abs(laps)], atol=1e-12)
        assert_allclose(np.hstack([jac.f_x, jac.f_u]), np.tile(np.eye(2), 2), atol=1e-12)


def test_a_jump_may_land_in_another_medium_or_past_a_boundary():
    env = plane(
        surfaces={"water": WATER, "hop": Jump(lambda x: 1 - x[0], lambda x: [0, x[1] + 2])},
        boundaries={"end": lambda x: 2.5 - x[1]},
        terminal_cost=lambda x: x[1],
        gamma=0.25,
    )
    jac, _ = checked_step(env, [0.5, 0], [1, 0])
    assert_allclose([*jac.next_obs, -jac.reward], [0.25, 2, 0.5 + 3 * 0.5])
    jac, info = checked_step(env, [0.5, 0.75], [1, 0])
    assert info == pytest.approx({"fraction": 0.5, "boundary": 0, "crossings": 1})
    assert_allclose([*jac.next_obs, -jac.reward], [0, 2.75, 0.5 + 0.5 * 2.75], atol=1e-12)
    assert_allclose(matrix(jac), differences(env, [0.5, 0.75], [1, 0]), atol=1e-7)


def test_a_jump_that_lands_deep_past_its_surface_is_left_to_come_out():
    sunk = {"floor": Jump(lambda x: x[0], lambda x: [-1, -x[1], x[2]])}
    env = ball(surfaces=sunk)
    jac, info = checked_step(env, [1, -4, 0], [10])
    assert_allclose([*jac.next_obs, info["crossings"]], [2, 4, 1, 1])
    assert_allclose(matrix(jac), differences(env, [1, -4, 0], [10]), atol=1e-7)


def test_a_start_on_a_jump_is_allowed_and_one_past_it_is_not():
    env = ball(dt=0.1)
    assert_allclose(checked_step(env, [0, -5, 0], [0])[0].next_obs, [0.35, 3, 0.1])
    assert_allclose(checked_step(env, [0, 5, 0], [0])[0].next_obs, [0.45, 4, 0.1])
    with pytest.raises(ValueError, match="past the surface 'floor'"):
        env.reset(options={"state": [-1e-9, 0, 0]})


def test_a_bounce_between_two_steps_happens_once():
    env = ball(dt=0.5)
    first, _ = checked_step(env, [1.25, 0, 0], [0])
    second, _ = checked_step(env, first.next_obs, [0])
    assert_allclose(second.next_obs, [0.75, -1, 1])
    whole, _ = checked_step(ball(dt=1), [1.25, 0, 0], [0])
    assert_allclose(second.f_x @ first.f_x, whole.f_x, atol=1e-12)


def test_rk4_keeps_its_fourth_order_through_bounces():
    def motion(x, u):
        return [x[1], -10 * np.sin(x[0] + 0.4), 1]

    def floor(t, x):
        return x[0]

    floor.terminal, floor.direction = True, -1
    exact, bounces = np.array([1.0, 0, 0]), -1
    while exact[2] < 2 - 1e-9:
        exact, bounces = exact * [1, -0.8, 1], bounces + 1
        exact = solve_ivp(
            lambda t, x: motion(x, None), (exact[2], 2), exact, events=floor, rtol=1e-12, atol=1e-13
        ).y[:, -1]
    assert bounces >= 2

    errors = []
    for steps in (40, 160):
        env = ball(dynamics=motion, dt=2 / steps)
        env.reset(options={"state": [1, 0, 0]})
        for _ in range(steps):
            env.step([0])
        errors.append(np.linalg.norm(env.state - exact))
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(4, abs=0.5)
