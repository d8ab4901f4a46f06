import gymnasium as gym
import numpy as np
import pytest
from foreign_envs import Puck, wrap_puck
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs
from clipenvs._jacobians import pack


def test_a_survival_reward_adds_up_to_the_end_time_and_has_its_gradient():
    env = wrap_puck(gym.wrappers.TimeLimit(Puck(), 50), gamma=1)
    env.reset(options={"state": [0.1, 0]})
    steps = [env.model_jacobians() for _ in iter(lambda: env.step([0.5])[2], True)]
    steps.append(env.model_jacobians())
    by_state, by_action = np.zeros(2), 0.0
    for jac in reversed(steps):
        by_action += jac.r_u + by_state @ jac.f_u
        by_state = jac.r_x + by_state @ jac.f_x
    speed = 0.35  # the end time is (1 - x) / (0.3 + 0.1 * action)
    assert sum(jac.reward for jac in steps) == pytest.approx(0.9 / speed, abs=1e-12)
    assert_allclose(by_state, [-1 / speed, 0], atol=1e-6)
    assert_allclose(by_action, -0.9 * 0.1 / speed**2, atol=1e-6)


def test_a_curved_boundary_is_met_at_its_exact_root():
    env = wrap_puck(boundaries={"rim": lambda x: 0.81 - x @ x})
    env.reset(options={"state": [0.6, 0.5]})
    obs, reward, terminated, _, info = env.step([0])
    assert_allclose(obs, [np.sqrt(0.56), 0.5], atol=1e-14)
    assert reward == info["fraction"] == pytest.approx((np.sqrt(0.56) - 0.6) / 0.3, abs=1e-14)
    assert terminated  # although the env itself would go on
    assert_array_equal(env.unwrapped.state, obs)
    by_state = [-1 / 0.3, -0.5 / np.sqrt(0.56) / 0.3]
    assert_allclose(env.model_jacobians().fraction_x, by_state, atol=1e-6)


def test_it_agrees_with_the_same_problem_written_as_a_system():
    class Scored(Puck):
        def pay(self, action, terminated):
            return -(action[0] ** 2) + (5 - self.state[1] ** 2 if terminated else 2)

    wrapped = wrap_puck(
        Scored(), survival_reward=2, terminal_reward=lambda x: 5 - x[1] ** 2, gamma=0.9
    )
    system = clipenvs.System(
        state={"x": (-9, 9), "y": (-9, 9)},
        action={"u": (-1, 1)},
        dynamics=lambda x, u: [0.3 + 0.1 * u[0], 0.2 * u[0]],
        cost=lambda x, u: u[0] ** 2 - 2,
        terminal_cost=lambda x: x[1] ** 2 - 5,
        boundaries={"wall": lambda x: 1 - x[0]},
        start=([0, 0], [0, 0]),
        dt=1,
        gamma=0.9,
    )
    rng = np.random.default_rng(0)
    x, u = rng.uniform([0.4, -1], [1.1, 1], (5, 8, 2)), rng.uniform(-1.2, 1.2, (5, 8, 1))
    exact = clipenvs.ClippedEnv(system).model_jacobians(x, u)
    assert {0.0, 1.0} < set(exact.fraction.ravel())  # rows past the wall, whole and clipped
    assert_allclose(pack(wrapped.model_jacobians(x, u)), pack(exact), atol=1e-5)


def test_an_end_that_no_boundary_describes_is_left_as_the_env_has_it():
    env = wrap_puck(boundaries={"side": lambda x: 5 - x[1]})
    env.reset(options={"state": [0.9, 0]})
    with pytest.warns(UserWarning, match="terminated inside every boundary"):
        assert env.step([0])[1:] == (0.0, True, False, {"fraction": 1.0, "boundary": -1})
    jac = env.model_jacobians()
    assert (jac.reward, jac.fraction, jac.terminated) == (0, 1, True)


def test_the_first_boundary_met_wins():
    env = wrap_puck(boundaries={"wall": lambda x: 1 - x[0], "side": lambda x: 1 - x[1]})
    for state, name, fraction in [([0.9, 0.9], "wall", 0.25), ([0.7, 0.9], "side", 0.5)]:
        env.reset(options={"state": state})
        info = env.step([1])[4]
        assert env.boundary_names[info["boundary"]] == name
        assert info["fraction"] == pytest.approx(fraction)


def test_a_start_past_a_boundary_is_refused_and_the_episode_is_kept():
    env = wrap_puck()
    env.reset(options={"state": [0, 0]})
    with pytest.raises(ValueError, match="boundary 'wall'"):
        env.reset(options={"state": [1, 0]})
    with pytest.raises(ValueError, match="boundary 'wall'"):
        env.model_jacobians([1, 0], [0])
    assert_array_equal(env.step([0])[0], [0.3, 0])


def test_the_envs_own_starts_are_drawn_again_until_they_are_inside():
    env = wrap_puck(boundaries={"half": lambda x: -x[0]})
    assert all(env.reset(seed=seed)[0][0] < 0 for seed in range(20))


def test_a_failure_on_the_time_limit_still_terminates():
    env = wrap_puck(gym.wrappers.TimeLimit(Puck(), 1))
    env.reset(options={"state": [0.85, 0]})
    assert env.step([0])[1:4] == (pytest.approx(0.5), True, True)


def test_a_forgotten_survival_reward_is_pointed_out():
    with pytest.warns(UserWarning, match="survival_reward"):
        wrap_puck(survival_reward=None).model_jacobians([0.9, 0], [0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"boundaries": None}, "boundaries={}"),
        ({"boundaries": [lambda x: 1 - x[0]]}, "boundaries must be a dict"),
        ({"boundaries": {"wall": lambda x: x[0] < 1}}, "signed distance"),
        ({"boundaries": {"wall": lambda x: x[0] - 1}}, "boundary 'wall'"),
        ({"boundaries": {"wall": lambda x: 1 if x[0] < 1 else -1}}, "cannot be traced"),
        ({"survival_reward": np.nan}, "survival_reward must be a finite number"),
        ({"gamma": 1.5}, "gamma"),
        ({"clip": "no"}, "clip must be True or False"),
    ],
)
def test_a_bad_description_is_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        wrap_puck(**keywords)
