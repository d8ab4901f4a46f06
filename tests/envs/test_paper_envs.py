"""The three problems of the paper, against worked values, closed forms and Gymnasium."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from user_systems import step_from

LANDER, CARTPOLE, LINE = "VerticalLander-v0", "DurationCartPole-v0", "StraightLine-v0"


def rewards_and_duration(env, policy, state=None):
    obs, _ = env.reset(seed=0, options=None if state is None else {"state": state})
    rewards, duration, is_over = [], 0.0, False
    while not is_over:
        obs, reward, terminated, truncated, info = env.step(policy(obs))
        rewards.append(reward)
        duration, is_over = duration + info["fraction"], terminated or truncated
    return np.array(rewards), duration


@pytest.mark.parametrize(
    ("clip", "end", "fraction", "reward"),
    [(True, [0, -3.925, 29.875], 0.25, -15.905625), (False, [-3, -3.7, 29.5], 1.0, -14.49)],
)
def test_the_landers_worked_value(clip, end, fraction, reward):
    env = gym.make(LANDER, clip=clip)
    obs, paid, terminated, truncated, info = step_from(env, [1, -4, 30], [0.0])
    assert_allclose(env.unwrapped.state, end, rtol=1e-14)
    assert_allclose(obs, np.divide(end, [100, 10, 50]), rtol=1e-14)
    assert paid == pytest.approx(reward, rel=1e-14)
    assert (terminated, truncated, info) == (True, False, {"fraction": fraction, "boundary": 0})


@pytest.mark.parametrize(
    ("speed", "boundary", "fraction"),
    [(-2, "fuel", 0.25), (-8, "ground", 0.125), (-4, "ground", 0.25)],
)
def test_the_earliest_boundary_wins_and_the_first_listed_on_a_tie(speed, boundary, fraction):
    env, envs = gym.make(LANDER), gym.make_vec(LANDER, 1)
    info = step_from(env, [1, speed, 0.25], [1.0])[-1]
    infos = step_from(envs, [[1, speed, 0.25]], [[1.0]])[-1]
    assert env.unwrapped.boundary_names[info["boundary"]] == boundary
    assert info["boundary"] == infos["boundary"][0]
    assert info["fraction"] == infos["fraction"][0] == fraction


def test_a_whole_step_that_lands_exactly_on_the_boundary_ends_the_episode():
    for clip in (True, False):
        _, _, terminated, _, info = step_from(gym.make(LANDER, clip=clip), [4, -4, 30], [0.0])
        assert (terminated, info) == (True, {"fraction": 1.0, "boundary": 0})


@pytest.mark.parametrize(
    ("env_id", "walls"),
    [
        (LANDER, [(0, 0), (2, 0)]),
        (CARTPOLE, [(2, np.pi / 15), (2, -np.pi / 15), (0, 2.4), (0, -2.4)]),
        (LINE, [(1, 10)]),
    ],
)
def test_the_last_state_is_exactly_on_its_flat_boundary(env_id, walls):
    envs, rng, met = gym.make_vec(env_id, 256, dt=0.3), np.random.default_rng(0), set()
    envs.reset(seed=0)
    for _ in range(300):
        _, _, terminated, _, info = envs.step(rng.uniform(-1, 1, (256, 1)))
        for state, boundary in zip(
            envs.state[terminated], info["boundary"][terminated], strict=True
        ):
            coordinate, value = walls[boundary]
            assert state[coordinate] == value
            met.add(boundary)
    assert len(met) == len(walls)


def test_the_landers_discounted_return_is_minus_its_cost():
    gamma, thrust, dt = 0.9, 0.1, 0.5
    env = gym.make(LANDER, gamma=gamma, dt=dt, scaled=False)
    rewards, duration = rewards_and_duration(env, lambda obs: [thrust], [20, -3, 30])
    whole, part = divmod(duration, 1)
    fuel = 4 * thrust * dt * ((1 - gamma**whole) / (1 - gamma) + part * gamma**whole)
    speed = -3 + (thrust - 0.2) * duration * dt
    cost = fuel + gamma**duration * speed**2
    assert rewards @ gamma ** np.arange(len(rewards)) == pytest.approx(-cost, rel=1e-13)


def test_the_unclipped_cartpole_is_gymnasiums_step_for_step():
    ours = gym.make(CARTPOLE, clip=False, scaled=False).unwrapped
    theirs, rng, boundaries = gym.make("CartPole-v1").unwrapped, np.random.default_rng(0), set()
    for seed in range(40):
        theirs.reset(seed=seed, options={"low": -0.2, "high": 0.2})
        theirs.state = theirs.state * [11, 10, 1, 1]
        ours.reset(options={"state": theirs.state})
        terminated = False
        while not terminated:
            push = int(rng.integers(2))
            obs, _, terminated, _, info = ours.step([20.0 * push - 10])
            assert terminated == theirs.step(push)[2]
            assert_allclose(obs, theirs.state, rtol=1e-11, atol=1e-13)
        boundaries.add(info["boundary"])
    assert boundaries == {0, 1, 2, 3}


@pytest.mark.parametrize("clip", [True, False])
def test_the_cartpoles_returns_measure_its_duration(clip):
    start = [0, 0, 0.01, 0]
    rewards, duration = rewards_and_duration(gym.make(CARTPOLE, clip=clip), lambda obs: [0], start)
    assert rewards @ 0.97 ** np.arange(len(rewards)) == pytest.approx(-(0.97**duration))
    survival = gym.make(CARTPOLE, clip=clip, reward="survival")
    assert rewards_and_duration(survival, lambda obs: [0], start)[0].sum() == pytest.approx(
        duration
    )
    assert duration.is_integer() != clip


def test_the_cartpole_is_observed_and_pushed_in_the_papers_units():
    state = np.array([1.0, 0.5, 0.1, -0.3])
    obs = step_from(gym.make(CARTPOLE), state, [0.3])[0]
    physical = step_from(gym.make(CARTPOLE, scaled=False), state, [3.0])[0]
    assert_allclose(obs, physical * [0.16, 1, 15 / np.pi, 4], rtol=1e-14)


def test_a_balanced_cartpole_is_truncated_after_300_steps_at_no_cost():
    rewards, duration = rewards_and_duration(gym.make(CARTPOLE), lambda obs: [0], [0, 0, 0, 0])
    assert duration == 300
    assert not rewards.any()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_failure_on_step_300_is_terminated_and_paid_for(make):
    env = make(CARTPOLE)
    env.reset(options={"state": [0, 2.4 / (0.02 * 299.5), 0, 0]})
    steps = [env.step(np.zeros(env.action_space.shape)) for _ in range(300)]
    assert_array_equal(np.flatnonzero([step[2] for step in steps]), [299])
    assert steps[-1][1] == pytest.approx(-(0.97**0.5))


def cost_and_slope(env, action):
    """Of a whole episode at a fixed action, by forward accumulation of the Jacobians."""
    env.reset()
    cost, slope, obs_slope, terminated = 0.0, 0.0, np.zeros(2), False
    while not terminated:
        _, reward, terminated, _, _ = env.step([action])
        jac = env.unwrapped.model_jacobians()
        cost, slope = cost - reward, slope - jac.r_x @ obs_slope - jac.r_u[0]
        obs_slope = jac.f_x @ obs_slope + jac.f_u[:, 0]
    return cost, slope


@given(y=st.floats(-1, 1), y_weight=st.sampled_from([0, 1]), dt=st.sampled_from([0.3, 1, 40]))
def test_the_straight_line_matches_its_closed_form(y, y_weight, dt):
    cost, slope = cost_and_slope(gym.make(LINE, y_weight=y_weight, dt=dt), y)
    phi = 1.2 * y
    assert cost == pytest.approx(10 / np.cos(phi) + 10 * y_weight, rel=1e-12)
    assert slope == pytest.approx(12 * np.sin(phi) / np.cos(phi) ** 2, rel=1e-11, abs=1e-11)


@given(y=st.floats(0.01, 1))
def test_the_unclipped_straight_line_has_no_slope_or_the_wrong_one(y):
    assert cost_and_slope(gym.make(LINE, clip=False), y)[1] == 0
    assert cost_and_slope(gym.make(LINE, clip=False, y_weight=1), y)[1] < 0


def burn_then_fall(obs, state, rng):
    return np.clip(2 * state[:, 2:] - 1.001, -1, 1)


def swing(obs, state, rng):
    """Holds the pole at a lean, so that the cart gathers speed."""
    return np.clip(20 * (state[:, 2:3] - 0.15) + 3 * state[:, 3:], -1, 1)


POLICIES = [
    lambda obs, state, rng: np.ones((len(obs), 1)),
    lambda obs, state, rng: -np.ones((len(obs), 1)),
    lambda obs, state, rng: rng.choice([-5.0, 5.0], (len(obs), 1)),
]
EXTREMES = [
    *((LANDER, keywords) for keywords in ({}, {"dt": 0.1}, {"dt": 50}, {"gravity": 30})),
    (LANDER, {"gravity": 0.05, "start_fuel": 0.01}),
    (LANDER, {"gravity": 0.05, "start_fuel": 100, "dt": 7}),
    *((CARTPOLE, keywords) for keywords in ({}, {"dt": 0.001}, {"dt": 2}, {"max_force": 1e4})),
    (CARTPOLE, {"theta_limit": 10, "x_limit": 100, "dt": 0.1}),
    (CARTPOLE, {"cart_mass": 0.01, "pole_mass": 10, "half_length": 0.01, "gravity": 100}),
    *((LINE, keywords) for keywords in ({}, {"dt": 30}, {"speed": 7, "wall": 0.1})),
]


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize(("env_id", "keywords"), EXTREMES)
def test_observations_stay_in_the_space(env_id, keywords, clip):
    envs, rng = gym.make_vec(env_id, 64, clip=clip, **keywords), np.random.default_rng(0)
    space = envs.single_observation_space
    assert space.is_bounded()
    for policy in POLICIES + {LANDER: [burn_then_fall], CARTPOLE: [swing], LINE: []}[env_id]:
        seen, has_ended = [envs.reset(seed=0)[0]], np.zeros(64, dtype=bool)
        while not has_ended.all():
            obs, _, terminated, truncated, _ = envs.step(policy(seen[-1], envs.state, rng))
            seen.append(obs)
            has_ended |= terminated | truncated
        assert (np.min(seen, axis=(0, 1)) >= space.low).all()
        assert (np.max(seen, axis=(0, 1)) <= space.high).all()
