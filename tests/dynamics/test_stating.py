"""The ways of stating a problem: goals, terminal costs, end times, angles and starts."""

import dataclasses
import inspect
import pickle

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from user_systems import central_differences, disc, step_from

import clipenvs
from clipenvs._compiler.graph import node

WALLS = {"east": lambda x: 1 - x[0], "north": lambda x: 1 - x[1], "west": lambda x: 1 + x[0]}
both_integrators = pytest.mark.parametrize("integrator", ["euler", "rk4"])
clipped_or_not = pytest.mark.parametrize("clip", [True, False])


def physical(system, clip=True):
    return clipenvs.ClippedEnv(system, clip=clip, scaled=False)


def episode(env, action, **options):
    """Its cost, its number of steps and its last info."""
    env.reset(seed=0, options=options)
    cost, steps, is_over = 0.0, 0, False
    while not is_over:
        _, reward, terminated, truncated, info = env.step(action)
        cost, steps, is_over = cost - reward, steps + 1, terminated or truncated
    return cost, steps, info


def test_a_goal_has_heights_and_changes_no_reward():
    aimed = disc(boundaries=WALLS, goal=["west", "east"])
    assert (aimed.goal, disc(goal="rim").goal, disc().goal) == (("west", "east"), ("rim",), ())
    heights = aimed._physics.boundary_heights([node(0.25), node(0.0)])
    assert [heights[index].value for index in aimed._physics.goals] == [1.25, 0.75]
    assert episode(physical(aimed), [1.5]) == episode(physical(disc(boundaries=WALLS)), [1.5])


@clipped_or_not
def test_each_boundary_pays_its_own_terminal_cost(clip):
    costs = {"north": lambda x: 7 + x[0], "east": lambda x: np.sqrt(x[0])}
    env = physical(disc(boundaries=WALLS, terminal_cost=costs, cost=None, dt=0.25), clip)
    for heading, cost in ((0, 1), (np.pi / 2, 7), (np.pi, 0)):
        assert episode(env, [heading], state=[0, 0])[0] == pytest.approx(cost)
    state = np.array([-0.5, 0.9])  # where the other cost is NaN
    for name, expected in central_differences(env, state, [1.0]).items():
        assert_allclose(getattr(env.model_jacobians(state, [1.0]), name), expected, atol=1e-8)


def timed(**changes):
    settings = {
        "boundaries": {},
        "terminal_cost": lambda x: x @ x,
        "start": [0, 0],
        "horizon": None,
    }
    return disc(**settings | {"end_time": 1} | changes)


@both_integrators
@clipped_or_not
@pytest.mark.parametrize(
    ("end_time", "dt", "steps"), [(1, 0.1, 10), (0.9, 0.3, 3), (2.1, 0.7, 3), (30, 0.01, 3000)]
)
def test_an_end_time_leaves_no_sliver_of_a_step(end_time, dt, steps, clip, integrator):
    env = physical(timed(end_time=end_time, dt=dt, integrator=integrator), clip)
    cost, taken, info = episode(env, [0.0])
    assert (taken, env.boundary_names[info["boundary"]]) == (steps, "end_time")
    assert_allclose([cost, info["fraction"]], [end_time + end_time**2, 1])
    assert env.state[-1] == end_time


def test_an_end_time_follows_dt_and_joins_other_boundaries():
    costs = {"end_time": lambda x: 5}
    system = timed(
        boundaries=WALLS, terminal_cost=costs, end_time=1.5, goal="end_time", scale=(2, 3)
    )
    clipenvs.register("Timed-v0", pickle.loads(pickle.dumps(system)))
    env = gym.make("Timed-v0", dt=0.4)
    assert episode(env, [0.0])[:2] == (pytest.approx(1), 3)
    assert episode(env, [-0.5])[:2] == (pytest.approx(6.5), 4)
    assert episode(env, [-0.5], state=[0, 0, 1])[:2] == (pytest.approx(5.5), 2)
    assert_allclose(env.reset(options={"state": [0.5, 0.5, 0.75]})[0], [1, 1.5, 0.5])
    envs = gym.make_vec("Timed-v0", 2, dt=0.4)
    assert_array_equal(envs.reset(options={"state": [0.5, 0]})[0], [[1, 0, 0]] * 2)
    assert [envs.step([[-0.5], [-0.5]])[2].all() for _ in range(4)] == [False] * 3 + [True]
    untimed = dataclasses.replace(system, end_time=None, goal=None, terminal_cost=None)
    assert (list(untimed.state), untimed.scale) == (["x", "y"], (2, 3))


def test_the_clock_runs_through_surfaces_that_know_nothing_of_it():
    surfaces = {
        "mud": clipenvs.Switch(lambda x: 0.25 - x[0], dynamics=lambda x, u: [0.5, 0]),
        "portal": clipenvs.Jump(lambda x: 0.42 - x[0], to=lambda x: x * [0, 1]),
    }
    env = physical(timed(surfaces=surfaces, start=lambda rng, count: np.zeros((count, 2))))
    assert episode(env, [0.0])[1] == 10
    assert_allclose(env.state, [0.33, 0, 1])
    state = np.array([0.4, 0.1, 0.93])
    for name, expected in central_differences(env, state, [0.3]).items():
        assert_allclose(getattr(env.model_jacobians(state, [0.3]), name), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (True,)),
        ({"end_time": 2}, (True,)),
        ({"action": {"a": (0, 360)}, "dynamics": lambda x, u: x * np.sin(np.radians(u))}, (True,)),
        ({"dynamics": lambda x, u: [np.sin(u[0] / 2) ** 2, np.log(x[0])]}, (True,)),
        ({"action": {"a": (-np.pi, np.pi), "unread": (0, 2 * np.pi)}}, (True, False)),
        ({"action": {"a": (0, np.pi)}}, (False,)),
        ({"action": {"a": (-3, 3)}}, (False,)),
        ({"cost": lambda x, u: 1 + 1e-6 * u[0] ** 2}, (False,)),
        ({"surfaces": {"toll": clipenvs.Switch(lambda x: x[0], cost=lambda x, u: u[0])}}, (False,)),
    ],
)
def test_an_action_is_an_angle_if_its_range_is_a_period_of_all_that_reads_it(changes, expected):
    assert disc(**changes)._angles == expected


def test_a_start_can_be_one_point():
    assert physical(disc(start=[0.25, 0.5])).reset()[0].tolist() == [0.25, 0.5]
    line = {"state": {"x": (-2, 2)}, "dynamics": lambda x, u: u, "terminal_cost": None}
    line["boundaries"] = {}
    for start in (0.5, [0.5]):
        assert physical(disc(start=start, **line)).reset()[0].tolist() == [0.5]
    assert 0 < physical(disc(start=[0, 1], **line)).reset(seed=0)[0][0] < 1


def test_the_signature_shows_nothing_private():
    assert not [name for name in inspect.signature(clipenvs.System).parameters if name[0] == "_"]


def ball(**changes):
    settings = {
        "state": {"h": (-50, 50), "v": (-50, 50)},
        "action": {"push": (0, 20)},
        "dynamics": lambda x, u: [x[1], u[0] - 10],
        "cost": lambda x, u: 1,
        "terminal_cost": lambda x: 100,
        "boundaries": {"ground": lambda x: x[0]},
        "start": [0, 3],
        "dt": 0.25,
        "horizon": 20,
        "integrator": "rk4",
    }
    return clipenvs.System(**settings | changes)


@pytest.mark.parametrize("ground", [0, 0.3])
@pytest.mark.parametrize("dt", [0.25, 1, 100])
def test_a_ball_thrown_from_the_ground_comes_back_even_within_the_first_step(dt, ground):
    system = ball(dt=dt, boundaries={"ground": lambda x: x[0] - ground}, start=[ground, 3])
    env = clipenvs.ClippedEnv(dataclasses.replace(system, scale=(1 / 7, 1)))
    assert episode(env, [-1])[0] == pytest.approx(100.6, abs=1e-12)
    assert episode(env, [-1], state=[ground, 4])[0] == pytest.approx(100.8, abs=1e-12)
    if dt >= 1:  # the flight takes 2 v / (10 - push)
        first = env.model_jacobians([[ground / 7, 3]], [-1])
        assert_allclose([first.reward[0], first.r_x[0, 1], first.r_u[0, 0]], [-100.6, -0.2, -0.6])


@both_integrators
@pytest.mark.parametrize("push", [0, 10, 11])
def test_from_rest_on_the_ground_only_a_push_that_lifts_goes_on(push, integrator):
    env = physical(ball(start=[0, 0], integrator=integrator))
    cost, steps, info = episode(env, [push])
    assert (cost, steps, info["fraction"]) == ((5, 20, 1) if push > 10 else (100, 1, 0))
    first = env.model_jacobians([[0, 0]], [push])
    assert (first.terminated[0], first.reward[0]) == ((False, -0.25) if push > 10 else (True, -100))


@both_integrators
def test_unclipped_a_start_on_the_ground_takes_whole_steps(integrator):
    env = physical(ball(start=[0, 0], integrator=integrator), clip=False)
    assert [episode(env, [push])[:2] for push in (0, 11)] == [(100.25, 1), (5, 20)]


def test_an_end_on_the_boundary_of_the_start_rests_when_it_is_fed_back():
    env = physical(ball(start=[0, 0]))
    for state in ([0, 0], [0, 3], [1, -1]):
        episode(env, [0], state=state)
        assert_allclose(env.state[0], 0, atol=1e-13)
        again = env.model_jacobians([env.state] * 2, [[0], [20]])
        assert again.terminated.all()
        assert not np.any([again.reward, again.fraction])
        with pytest.raises(ValueError, match="on or past the boundary 'ground'"):
            env.model_jacobians(env.state, [20])


def test_a_start_that_no_action_can_leave_is_refused_or_drawn_again():
    for changes in ({"start": [0, -1]}, {"start": [0, 0], "action": {"push": (0, 10)}}):
        with pytest.raises(ValueError, match="on or past the boundary 'ground'"):
            ball(**changes)
    for system, state in ((ball(), [0, -1]), (ball(), [-1e-9, 3]), (ball(start=[1, 0]), [0, 3])):
        with pytest.raises(ValueError, match="on or past the boundary 'ground'"):
            step_from(physical(system), state, [0])
    starts = ball(start=([0, -1], [0, 1]))._draw_starts(np.random.default_rng(0), 50)
    assert (starts[:, 1] > 0).all()


def test_a_start_anywhere_on_a_curved_boundary_crosses_by_its_chord():
    def on_rim(rng, count):
        angle = rng.uniform(-0.5, 0.5, count)
        return np.column_stack([np.cos(angle), np.sin(angle)])

    env = physical(disc(start=on_rim, terminal_cost=None))
    for start in on_rim(np.random.default_rng(1), 10):
        assert episode(env, [np.pi], state=start)[0] == pytest.approx(2 * start[0])
        assert episode(env, [0], state=start)[:2] == (0, 1)


def test_a_horizon_that_falls_short_of_the_end_time_is_refused():
    fields = {"state": {"x": (-9, 9)}, "action": {"u": (-1, 1)}, "dynamics": lambda x, u: u}
    timed = clipenvs.System(**fields, start=[0], end_time=0.9, dt=0.3, horizon=3)
    with pytest.raises(ValueError, match="leave out horizon"):
        dataclasses.replace(timed, dt=0.15)
