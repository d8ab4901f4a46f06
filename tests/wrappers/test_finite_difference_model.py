import threading

import gymnasium as gym
import numpy as np
import pytest
from foreign_envs import Puck, wrap_puck
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs


def test_an_action_outside_the_box_saturates_with_derivative_zero():
    env = wrap_puck()
    outside, bound = env.model_jacobians([0, 0], [1.001]), env.model_jacobians([0, 0], [1])
    assert_array_equal(outside.next_obs, bound.next_obs)
    assert_array_equal(outside.f_u, 0)
    env.reset(options={"state": [0, 0]})
    assert_array_equal(env.step([5])[0], bound.next_obs)


class CastsItsAction(Puck):
    def move(self, action):
        super().move(action.astype(np.float32))


class InsistsOnItsBox(Puck):
    def move(self, action):
        assert self.action_space.contains(action)
        super().move(action)


@pytest.mark.parametrize("cls", [CastsItsAction, InsistsOnItsBox])
def test_float32_actions_are_noticed(cls):
    jac = wrap_puck(cls()).model_jacobians([0, 0], [[0.4], [1.0]])
    assert_allclose(jac.f_u, [[[0.1], [0.2]]] * 2, rtol=1e-3)


@pytest.mark.parametrize("gap", [1e-9, -1e-9])
def test_the_jump_in_reward_at_the_end_is_not_taken_for_a_slope(gap):
    jac = wrap_puck(clip=False).model_jacobians([0.7 - gap, 0], [0])
    assert jac.terminated == (gap < 0)
    assert_array_equal([*jac.r_x, *jac.r_u], 0)
    assert_allclose(jac.f_x, np.eye(2), atol=1e-6)


def test_probing_leaves_nested_state_alone_and_copes_with_what_cannot_be_copied():
    class Logs(Puck):
        def __init__(self):
            self.log, self.lock = {"actions": []}, threading.Lock()

        def move(self, action):
            self.log["actions"].append(action[0])
            super().move(action)

    env = wrap_puck(Logs())
    env.reset(seed=0)
    env.step([0.5])
    env.model_jacobians()
    assert env.unwrapped.log == {"actions": [0.5]}


def test_the_model_follows_changes_to_the_env():
    env = wrap_puck()
    env.model_jacobians([0, 0], [0])
    env.unwrapped.speed = 0.5
    assert env.model_jacobians([0, 0], [0]).next_obs[0] == 0.5

    env = clipenvs.wrap("InvertedPendulum-v5")
    light = env.model_jacobians(np.zeros(4), [1.0]).next_obs
    env.unwrapped.model.body_mass[1] *= 2
    env.reset(options={"state": np.zeros(4)})
    heavy = env.step([1.0])[0]
    assert heavy[2] < 0.6 * light[2]
    assert_allclose(env.model_jacobians().next_obs, heavy, atol=1e-12)


class Noisy(Puck):
    def move(self, action):
        super().move(action + self.np_random.normal(0, 1e-6))


class RarelyNoisy(Puck):
    def move(self, action):
        super().move(action * (self.np_random.random() > 0.05))


class NoisyByAnotherGenerator(Puck):
    rng = np.random.default_rng(0)

    def pay(self, action, terminated):
        return self.rng.random()


class HidesState(Puck):
    momentum = 0.0

    def move(self, action):
        self.momentum += action[0]
        super().move([self.momentum])


class DrawsAGoal(Puck):
    def reset(self, *, seed=None, options=None):
        obs, info = super().reset(seed=seed)
        self.goal = self.np_random.uniform(-1, 1, 2)
        return obs, info

    def pay(self, action, terminated):
        return -np.abs(self.state - self.goal).sum()


@pytest.mark.parametrize(
    "cls", [Noisy, RarelyNoisy, NoisyByAnotherGenerator, HidesState, DrawsAGoal]
)
def test_a_step_that_does_not_repeat_is_refused(cls):
    with pytest.raises(ValueError, match="is stochastic, or get_state and set_state miss"):
        wrap_puck(cls())


def test_a_done_flag_does_not_leak_from_probe_to_probe():
    class PaysUntilItHasEnded(Puck):  # as Gymnasium's CartPole does
        has_ended = None

        def reset(self, *, seed=None, options=None):
            self.has_ended = None
            return super().reset(seed=seed)

        def pay(self, action, terminated):
            reward, self.has_ended = float(not self.has_ended), self.has_ended or terminated
            return reward

    env = wrap_puck(PaysUntilItHasEnded(), survival_reward=0)
    before_any_reset = env.model_jacobians([0.85, 0], [0])
    env.reset(options={"state": [0.85, 0]})
    assert env.step([0])[1] == pytest.approx(0.5)
    for jac in (before_any_reset, env.model_jacobians()):
        assert_allclose([jac.reward, *jac.r_x], [0.5, -1 / 0.3, 0], atol=1e-6)


def test_a_done_flag_that_cannot_be_put_back_is_refused():
    class Remembers(Puck):
        def __init__(self):
            self.ends = []

        def pay(self, action, terminated):
            self.ends += [1] * terminated
            return float(len(self.ends) < 2)

    with pytest.raises(ValueError, match="miss part of its state"):
        wrap_puck(Remembers()).model_jacobians([[0, 0], [0.85, 0]], [0])


def test_clip_action_is_seen_through():
    env = wrap_puck(gym.wrappers.ClipAction(Puck()))
    assert env.action_space == Puck.action_space
    assert_allclose(env.model_jacobians([0, 0], [5]).next_obs, [0.4, 0.2])


def test_noise_in_one_region_is_refused_when_it_is_met():
    class Gusty(Puck):
        def move(self, action):
            super().move(action + (self.np_random.normal() if self.state[1] > 3 else 0))

    env = wrap_puck(Gusty())
    with pytest.raises(ValueError, match="stochastic"):
        env.model_jacobians([[0, 0], [0, 4]], [0])


def test_random_numbers_that_change_nothing_are_allowed():
    class Calm(Puck):
        def move(self, action):
            super().move(action + self.np_random.normal(0, 0))

    assert_allclose(wrap_puck(Calm()).model_jacobians([0, 0], [0]).f_u, [[0.1], [0.2]], atol=1e-6)


def test_a_nan_names_the_state():
    class Breaks(Puck):
        def pay(self, action, terminated):
            return np.nan if self.state[1] > 3 else 1.0

    env = wrap_puck(Breaks())
    with pytest.raises(ValueError, match=r"NaN.*\[0.0, 4.0\]"):
        env.model_jacobians([[0, 0], [0, 4]], [0])
    env.reset(options={"state": [0, 4]})
    with pytest.raises(ValueError, match=r"NaN.*\[0.0, 4.0\]"):
        env.step([0])


def test_state_functions_that_do_not_work_are_refused():
    with pytest.raises(ValueError, match=r"get_state.*must return that state"):
        wrap_puck(set_state=lambda env, x: None)
    with pytest.raises(ValueError, match="must return a vector"):
        wrap_puck(get_state=lambda env: env.state[None])
    with pytest.raises(TypeError, match="set_state must be a function"):
        wrap_puck(set_state=None)
    real = Puck()
    real.reset(seed=0)
    with pytest.raises(ValueError, match="must use the env that they are passed"):
        wrap_puck(
            real, get_state=lambda _: real.state, set_state=lambda _, x: setattr(real, "state", x)
        )


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (Puck, TypeError, "get_state=.*set_state=.*boundaries="),
        (lambda: "CartPole-v1", TypeError, "continuous actions"),
        (lambda: "VerticalLander-v0", ValueError, "already has model_jacobians"),
        (lambda: gym.make_vec("Pendulum-v1"), TypeError, "single Gymnasium env"),
        (
            lambda: gym.wrappers.NormalizeObservation(gym.make("Pendulum-v1")),
            ValueError,
            "NormalizeObservation",
        ),
        (lambda: gym.wrappers.ClipReward(gym.make("Pendulum-v1"), 0, 1), ValueError, "ClipReward"),
    ],
)
def test_an_env_that_cannot_be_wrapped_gets_the_reason(make, error, message):
    with pytest.raises(error, match=message):
        clipenvs.wrap(make())
