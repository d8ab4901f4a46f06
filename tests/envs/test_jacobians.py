"""`model_jacobians` is the derivative of `step`, on the Python and on the compiled path."""

from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from user_systems import (
    DERIVATIVES,
    FIELDS,
    assert_same_jacobians,
    central_differences,
    disc,
    observation_scale,
    step_from,
    whirlpool,
)

import clipenvs

LIMIT = np.pi / 15


def polar(radius, angle):
    return [radius * np.cos(angle), radius * np.sin(angle)]


# Each maps a share s in (0, 1) and numbers a, b in [-1, 1] to a state from which the next step
# ends on that boundary, whatever the action. None stands for a whole step.
LANDER = {
    None: lambda s, a, b: [20 + 50 * s, 8 * a, 15 + 10 * b],
    "ground": lambda s, a, b: [s * (5 + 3 * a), -5 - 3 * a, 15 + 10 * b],
    "fuel": lambda s, a, b: [50 + 30 * b, 8 * a, 0.1 * s],
}
CARTPOLE = {
    None: lambda s, a, b: [2 * a, b, 0.3 * s - 0.15, a * b],
    "pole_right": lambda s, a, b: [a, b, LIMIT - 0.02 * s * (2 + a), 2 + a],
    "pole_left": lambda s, a, b: [a, b, 0.02 * s * (2 + a) - LIMIT, -2 - a],
    "cart_right": lambda s, a, b: [2.4 - 0.02 * s * (2 + a), 2 + a, 0.1 * b, b],
    "cart_left": lambda s, a, b: [0.02 * s * (2 + a) - 2.4, -2 - a, 0.1 * b, b],
}
LINE = {None: lambda s, a, b: [5 * a, 8 * s], "wall": lambda s, a, b: [5 * a, 10 - 0.35 * s]}
WHIRLPOOL = {
    None: lambda s, a, b: polar(0.3 * s, 3 * a),
    "rim": lambda s, a, b: polar(1 - 0.07 * s, 0.8 + a),
    "bank": lambda s, a, b: [-0.4 + 0.1 * a, -0.4 - 0.1 * a + 0.04 * s],
}
PROBLEMS = {
    "lander": (LANDER, "VerticalLander-v0", {}),
    "discounted lander": (LANDER, "VerticalLander-v0", {"gamma": 0.9, "mass": 3}),
    "cart-pole": (CARTPOLE, "DurationCartPole-v0", {}),
    "survival cart-pole": (CARTPOLE, "DurationCartPole-v0", {"reward": "survival"}),
    "straight line": (LINE, "StraightLine-v0", {"y_weight": 1}),
    "euler whirlpool": (WHIRLPOOL, whirlpool("euler"), {}),
    "rk4 whirlpool": (WHIRLPOOL, whirlpool("rk4"), {}),
}


@cache
def make(problem, clip=True, scaled=True):
    _, source, keywords = PROBLEMS[problem]
    if isinstance(source, str):
        return gym.make(source, clip=clip, scaled=scaled, **keywords).unwrapped
    return clipenvs.ClippedEnv(source, clip=clip, scaled=scaled)


def action_at(env, shares):
    low, high = env.action_space.low.astype(float), env.action_space.high.astype(float)
    return low + (high - low) * np.array(shares[: len(low)])


every_setting = pytest.mark.parametrize(
    ("problem", "clip", "scaled"),
    [(p, *flags) for p in PROBLEMS for flags in ((True, True), (False, True), (True, False))],
)
share, signed = st.floats(0.15, 0.95), st.floats(-1, 1)


@every_setting
@settings(max_examples=12)
@given(s=share, a=signed, b=signed, shares=st.tuples(share, share))
def test_every_field_is_the_central_difference_at_every_boundary(
    problem, clip, scaled, s, a, b, shares
):
    env, states = make(problem, clip, scaled), PROBLEMS[problem][0]
    assert list(states) == [None, *env.boundary_names]
    action = action_at(env, shares)
    for boundary, state_at in enumerate(states.values(), start=-1):
        state = np.array(state_at(s, a, b))
        expected = central_differences(env, state, action)
        start, _ = env.reset(options={"state": state})
        obs, reward, terminated, _, info = env.step(action)
        jac = env.model_jacobians()
        assert info["boundary"] == boundary
        assert (info["fraction"] < 1) == (clip and terminated)
        assert_array_equal(jac.next_obs, obs)
        assert (jac.reward, jac.fraction, jac.terminated) == (reward, info["fraction"], terminated)
        for name in DERIVATIVES:
            assert getattr(jac, name).shape == expected[name].shape
            assert_allclose(getattr(jac, name), expected[name], rtol=1e-6, atol=1e-6, err_msg=name)
        assert_same_jacobians(env.model_jacobians(start, action), jac)


@every_setting
def test_a_compiled_batch_equals_the_python_path(problem, clip, scaled):
    env, rng = make(problem, clip, scaled), np.random.default_rng(0)
    states = [
        state_at(rng.uniform(0.1, 0.9), *rng.uniform(-1, 1, 2))
        for _ in range(7)
        for state_at in PROBLEMS[problem][0].values()
    ]
    obs = states * observation_scale(env)
    actions = np.array([action_at(env, rng.uniform(-0.1, 1.1, 2)) for _ in states])
    batch = env.model_jacobians(obs, actions)
    for row, point in enumerate(zip(obs, actions, strict=True)):
        assert_same_jacobians(batch, env.model_jacobians(*point), row)


@pytest.mark.parametrize("batch", [(), (0,), (1,), (2, 0), (3, 5)])
def test_fields_have_the_documented_shapes_and_types(batch):
    jac = make("rk4 whirlpool").model_jacobians(np.full((*batch, 2), 0.1), np.zeros((*batch, 2)))
    shapes = [(2,), (), (), (), (2, 2), (2, 2), (2,), (2,), (2,), (2,)]
    for name, shape in zip(FIELDS, shapes, strict=True):
        assert getattr(jac, name).shape == batch + shape
        assert getattr(jac, name).dtype == (bool if name == "terminated" else np.float64)


def test_one_action_serves_a_batch_of_any_layout():
    env = make("cart-pole")
    obs = np.asfortranarray(np.random.default_rng(0).uniform(-0.3, 0.3, (3, 5, 4)))[:, ::2]
    obs.flags.writeable = False
    batch = env.model_jacobians(obs, [0.25])
    for row in np.ndindex(3, 3):
        assert_same_jacobians(batch, env.model_jacobians(obs[row], 0.25), row)


@pytest.mark.parametrize("scaled", [True, False])
def test_an_action_saturates_with_no_derivative_strictly_outside_its_box(scaled):
    env = make("lander", scaled=scaled)
    obs = env.reset(options={"state": [50, -4, 30]})[0]
    for edge, outward in ((env.action_space.low[0], -1), (env.action_space.high[0], 1)):
        inside, on, outside = (
            env.model_jacobians(obs, float(edge) + outward * gap) for gap in (-0.1, 0, 1e-9)
        )
        assert_array_equal(outside.next_obs, on.next_obs)
        assert_array_equal(on.f_u, inside.f_u)
        assert on.f_u.any()
        assert not outside.f_u.any()
        assert not outside.r_u.any()


def test_asking_elsewhere_changes_nothing():
    asked, left_alone = (gym.make("DurationCartPole-v0").unwrapped for _ in range(2))
    for env in (asked, left_alone):
        env.reset(seed=3)
        env.step([0.5])
    asked.model_jacobians(np.zeros(4), [1.0])
    asked.model_jacobians(np.zeros((3, 4)), np.ones((3, 1)))
    assert_same_jacobians(asked.model_jacobians(), left_alone.model_jacobians(), tolerance=0)
    assert_array_equal(asked.step([0.1])[0], left_alone.step([0.1])[0])
    assert_array_equal(asked.reset()[0], left_alone.reset()[0])


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize(
    ("state", "boundary"), [([0, -1, 5], "ground"), ([-1, 3, 5], "ground"), ([9, 0, 0], "fuel")]
)
def test_a_point_past_a_boundary_is_refused_alone_and_at_rest_in_a_batch(clip, state, boundary):
    env = make("lander", clip)
    obs = np.array([state, [50, 0, 5]]) / [100, 10, 50]
    with pytest.raises(ValueError, match=boundary):
        env.reset(options={"state": state})
    with pytest.raises(ValueError, match=boundary):
        env.model_jacobians(obs[0], [0.0])
    batch = env.model_jacobians(obs, np.zeros((2, 1)))
    assert batch.terminated.tolist() == [True, False]
    assert_array_equal(batch.next_obs[0], obs[0])
    for name in ("reward", "fraction", *DERIVATIVES):
        assert not getattr(batch, name)[0].any()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_last_observation_of_an_episode_counts_as_ended(problem):
    env, rng = make(problem), np.random.default_rng(0)
    action = action_at(env, [0.7, 0.7])
    last = [
        step_from(env, state_at(rng.uniform(0.1, 0.9), *rng.uniform(-1, 1, 2)), action)[0]
        for state_at in list(PROBLEMS[problem][0].values())[1:]
        for _ in range(20)
    ]
    batch = env.model_jacobians(last, action)
    assert batch.terminated.all()
    assert_allclose(batch.fraction, 0, atol=1e-13)


def test_the_gentlest_touchdown_has_finite_jacobians():
    env = make("lander", scaled=False)
    step_from(env, [1e-13, -1e-12, 30], [0.5])
    for jac in (env.model_jacobians(), env.model_jacobians([[1e-13, -1e-12, 30]], [[0.5]])):
        assert_allclose(jac.fraction, 0.1)
        assert_allclose(np.ravel(jac.fraction_x), [1e12, 1e11, 0])
        assert all(np.isfinite(getattr(jac, name)).all() for name in FIELDS)


def test_quadratic_drag_and_a_round_boundary_are_smooth_at_the_origin():
    env = clipenvs.ClippedEnv(
        disc(
            dynamics=lambda x, u: u[0] - np.linalg.norm(x) * x,
            boundaries={"rim": lambda x: 1 - np.linalg.norm(x)},
        )
    )
    for obs in (np.zeros(2), np.zeros((1, 2))):
        assert_array_equal(env.model_jacobians(obs, 0.0).f_x.squeeze(), np.eye(2))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((np.zeros(4),), TypeError, "both obs and action"),
        ((np.zeros(3), [0]), ValueError, r"obs must have shape \(\.\.\., 4\)"),
        ((np.zeros(4), [0, 0]), ValueError, r"action must have shape \(\.\.\., 1\)"),
        ((np.zeros((3, 4)), np.zeros((2, 1))), ValueError, "same leading axes"),
        (([0, np.nan, 0, 0], [0]), ValueError, "obs must be finite"),
        ((np.zeros((2, 4)), [[0], [np.inf]]), ValueError, "action must be finite"),
        (("left", [0]), ValueError, "obs must be an array of numbers"),
    ],
)
def test_bad_points_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        make("cart-pole").model_jacobians(*arguments)
