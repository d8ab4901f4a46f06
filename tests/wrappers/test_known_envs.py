"""`wrap` on the four envs that it knows, against closed forms and the envs as they ship."""

import gymnasium as gym
import numpy as np
import pytest
from foreign_envs import KNOWN_IDS, wrap_quietly
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs
from clipenvs.wrappers import FiniteDifferenceModel


def play(env, seed):
    """Each step's state, reward and flags, under a push that ends the episode if anything can."""
    base, steps = env.unwrapped, []
    env.reset(seed=seed)
    while not (steps and any(steps[-1][-2:])):
        push = 0.1 if hasattr(base, "data") else np.copysign(0.9, float(base.state[1]))
        outcome = env.step(np.array([push]))[1:4]
        steps.append([*(base.state_vector() if hasattr(base, "data") else base.state), *outcome])
    return np.array(steps)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("id", KNOWN_IDS)
def test_an_episode_is_the_stock_envs_but_for_a_clipped_last_step(id, seed):
    stock, clipped = play(gym.make(id), seed), play(wrap_quietly(id), seed)
    assert_array_equal(play(wrap_quietly(id, clip=False), seed), stock)
    assert_array_equal(clipped[:-1], stock[:-1])
    assert_array_equal(clipped[-1, -2:], stock[-1, -2:])
    if id == "Pendulum-v1":
        assert_array_equal(clipped[-1], stock[-1])
    else:
        before, whole, cut = stock[-2, :-3], stock[-1, :-3], clipped[-1, :-3]
        fractions = (cut - before) / (whole - before)
        assert 0 < fractions[0] < 1
        assert_allclose(fractions, fractions[0])


@pytest.mark.parametrize("id", KNOWN_IDS)
def test_probing_leaves_the_episode_generator_and_time_limit_as_in_the_stock_env(id):
    stock = gym.make(id, max_episode_steps=3)
    env = wrap_quietly(gym.make(id, max_episode_steps=3))
    for seed in (5, None):
        stock.reset(seed=seed)
        obs, _ = env.reset(seed=seed)
        for t in range(3):
            env.model_jacobians(obs / 2, [0.5])
            obs, *outcome, _ = env.step(np.array([0.01]))
            env.model_jacobians()
            assert outcome == list(stock.step(np.array([0.01]))[1:4])
            assert outcome[2] == (t == 2)
            base = stock.unwrapped
            assert_array_equal(obs, base.state_vector() if "Inverted" in id else base.state)


@pytest.mark.parametrize(("id", "size"), [("Pendulum-v1", 2), ("InvertedDoublePendulum-v5", 6)])
def test_it_says_when_it_observes_the_state_instead(id, size):
    with pytest.warns(UserWarning, match="observation is not its state"):
        env = FiniteDifferenceModel(gym.make(id))
    assert env.reset(seed=0)[0].shape == env.observation_space.shape == (size,)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("id", ["MountainCarContinuous-v0", "InvertedPendulum-v5"])
def test_otherwise_it_observes_what_the_stock_env_does(id):
    seen = FiniteDifferenceModel(gym.make(id)).reset(seed=0)[0]
    assert_allclose(seen, gym.make(id).reset(seed=0)[0], rtol=1e-7)


@pytest.mark.parametrize("torque", [0.7, -2.0, 2.0])
def test_the_pendulum_matches_its_closed_form_even_at_an_action_bound(torque):
    theta, spin, dt = 0.8, -1.5, 0.05
    jac = wrap_quietly("Pendulum-v1").model_jacobians([theta, spin], [torque])
    pull = 15 * np.cos(theta) * dt
    assert_allclose(jac.f_x, [[1 + pull * dt, dt], [pull, 1]], atol=1e-6)
    assert_allclose(jac.f_u, [[3 * dt * dt], [3 * dt]], atol=1e-6)
    assert_allclose(jac.r_x, [-2 * theta, -0.2 * spin], atol=1e-6)
    assert_allclose(jac.r_u, [-0.002 * torque], atol=1e-6)
    assert (jac.fraction, jac.terminated) == (1, False)


def test_a_float32_state_gets_probes_wide_enough_to_show():
    env = clipenvs.wrap("MountainCarContinuous-v0")
    x = np.random.default_rng(0).uniform([-1, -0.05], [0.3, 0.05], (50, 2))
    jac = env.model_jacobians(x, [0.3])
    assert_allclose(jac.f_x[:, 1, 0], 0.0075 * np.sin(3 * x[:, 0]), atol=1e-5)
    assert_allclose(jac.f_x[:, :, 1], 1, atol=1e-3)
    assert_allclose(jac.f_u, 0.0015, rtol=0.03)


def test_a_probe_stays_inside_the_state_bounds():
    # At top speed, a faster probe would be cut back and halve the slope.
    jac = clipenvs.wrap("MountainCarContinuous-v0").model_jacobians([-0.5, 0.07], [0.0])
    assert_allclose(jac.f_x[:, 1], 1, atol=1e-3)


def last_steps(id, state, **keywords):
    """The same last step, from the clipped env and the unclipped one."""
    for clip in (True, False):
        env = wrap_quietly(gym.make(id, **keywords), clip=clip)
        env.reset(options={"state": state})
        obs, reward, terminated, _, info = env.step([0.02])
        assert terminated
        assert info["boundary"] >= 0
        yield obs, reward, info["fraction"]


@pytest.mark.parametrize("side", [1, -1])
def test_the_inverted_pendulum_is_paid_for_the_part_of_the_step_that_it_survives(side):
    clipped, stock = last_steps("InvertedPendulum-v5", [0, 0.19 * side, 0, side])
    fraction = 0.01 / (abs(stock[0][1]) - 0.19)
    assert stock[1:] == (0, 1)
    assert clipped[0][1] == 0.2 * side
    assert clipped[1:] == pytest.approx((fraction, fraction))


def test_the_mountain_cars_prize_is_discounted_and_not_cut():
    clipped, stock = last_steps("MountainCarContinuous-v0", [0.44, 0.04])
    fraction, effort = 0.01 / (stock[0][0] - 0.44), 0.1 * 0.02**2
    assert stock[1] == pytest.approx(100 - effort)
    assert clipped[0][0] == 0.45
    assert clipped[1] == pytest.approx(100 * 0.99**fraction - fraction * effort, abs=1e-10)


def test_the_mountain_car_does_not_end_below_its_goal_velocity():
    env = clipenvs.wrap(gym.make("MountainCarContinuous-v0", goal_velocity=0.05))
    assert env.model_jacobians([[0.44, 0.04], [0.44, 0.06]], [0]).terminated.tolist() == [0, 1]


def test_the_double_pendulum_ends_with_its_tip_at_height_one_by_mujocos_own_kinematics():
    id = "InvertedDoublePendulum-v5"
    clipped, stock = last_steps(id, [0, 0.4, 0.25, 0, 2, 1], healthy_reward=3.0)
    base = gym.make(id).unwrapped
    base.set_state(clipped[0][:3], clipped[0][3:])
    assert base.data.site_xpos[0, 2] == pytest.approx(1, abs=1e-12)
    assert 0 < clipped[2] < 1
    assert clipped[1] == pytest.approx(clipped[2] * (stock[1] + 3))
