"""Envs whose state wraps round, is in odd units, or is not all that their step depends on."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from foreign_envs import Puck, wrap_puck, wrap_quietly
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs

pytestmark = pytest.mark.filterwarnings("ignore:.*observation is not its state")


class Dial(Puck):
    """An angle that turns by a fiftieth of a turn a step, plus the action, and a clock."""

    def __init__(self, period=2 * np.pi, dtype=np.float64):
        self.period, self.dtype = period, dtype
        self.observation_space = gym.spaces.Box(
            np.array([-period / 2, -9]), np.array([period / 2, 9]), dtype=np.float64
        )

    def step(self, action):
        angle = self.state[0] + self.period * (0.02 + 0.01 * action[0])
        angle = (angle + self.period / 2) % self.period - self.period / 2
        self.state = np.array([angle, self.state[1] + 1], self.dtype)
        return self.state.copy(), 1.0, False, False, {}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state[0] = self.period * (0.3 + self.state[0] / 2)
        return self.state.copy(), {}


def wrap_dial(period=2 * np.pi, clip=True, **others):
    boundaries = {"top": lambda x: 0.95 - np.cos(2 * np.pi * x[0] / period), **others}
    return wrap_puck(Dial(period), boundaries=boundaries, terminal_reward=100, gamma=1, clip=clip)


def step_from(env, state):
    env.reset(options={"state": state})
    obs, reward, terminated, _, info = env.step([0])
    for jac in (env.model_jacobians(), env.model_jacobians(state, [0])):
        assert_allclose([*jac.next_obs, jac.reward], [*obs, reward], atol=1e-12)
        assert (jac.terminated, jac.fraction) == (terminated, info["fraction"])
    return obs, reward, terminated, info


@pytest.mark.parametrize("clip", [True, False])
def test_an_angle_that_wraps_does_not_pass_through_zero(clip):
    obs, reward, terminated, _ = step_from(wrap_dial(clip=clip), [3.1, 0])
    assert (obs[0], reward, terminated) == (pytest.approx(3.1 - 0.98 * 2 * np.pi), 1, False)


def test_a_boundary_that_the_env_does_not_know_still_ends_the_episode():
    obs, reward, terminated, info = step_from(wrap_dial(), [-0.4, 0])
    assert (np.cos(obs[0]), terminated) == (pytest.approx(0.95), True)
    assert reward == pytest.approx(100 + info["fraction"])


@pytest.mark.parametrize("period", [2 * np.pi, 360, 10])
@pytest.mark.parametrize(("fraction", "turned"), [(0.25, 0.495), (0.75, -0.495)])
def test_a_last_step_across_the_seam_goes_the_short_way(period, fraction, turned):
    env = wrap_dial(period, late=lambda x: 5 - x[1])
    obs, _, _, info = step_from(env, [0.49 * period, 5 - fraction])
    assert info == {"fraction": pytest.approx(fraction), "boundary": 1}
    assert_allclose(obs, [turned * period, 5])
    assert_allclose(env.model_jacobians().f_x, [[1, -0.02 * period], [0, 0]], atol=1e-5)


def test_a_seam_that_lands_past_a_boundary_ends_the_episode_there():
    obs, _, terminated, info = step_from(wrap_dial(low=lambda x: x[0] + 3), [3.1, 0])
    assert (terminated, info) == (True, {"fraction": 1, "boundary": 1})
    assert obs[0] == pytest.approx(3.1 - 0.98 * 2 * np.pi)


@pytest.mark.parametrize(
    ("dtype", "gap"), [(np.float64, 1e-8), (np.float32, 1e-3), (np.float32, -1e-3)]
)
def test_a_probe_across_the_seam_is_not_taken_for_a_slope(dtype, gap):
    env = wrap_puck(Dial(dtype=dtype), boundaries={})
    assert_allclose(env.model_jacobians([0.96 * np.pi - gap, 0], [0]).f_x, np.eye(2), atol=1e-3)


class InOddUnits(Puck):
    """z = (x - offset) / unit becomes z - 0.1 z^3 + 0.1 u, beside a clock in ordinary units."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)

    def __init__(self, unit, offset=0.0, dtype=np.float64):
        self.unit, self.offset, self.dtype = unit, offset, dtype

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state[0] = self.offset + self.unit * (1 + self.state[0])
        return self.state.copy(), {}

    def step(self, action):
        z = (self.state[0] - self.offset) / self.unit
        x = self.offset + self.unit * (z - 0.1 * z**3 + 0.1 * action[0])
        self.state = np.array([x, self.state[1] + 1], self.dtype)
        return self.state.copy(), -(z**2), False, False, {}


@pytest.mark.parametrize(
    ("unit", "offset", "dtype", "tolerance"),
    [
        *[(10.0**power, 0, np.float64, 1e-4) for power in (-15, -9, -6, -4, -3, -2, 0, 6)],
        (1e-6, 0, np.float32, 1e-2),
        (1, 1e6, np.float64, 1e-4),
        (1e-4, 1, np.float64, 1e-4),
    ],
)
def test_slopes_do_not_depend_on_the_states_units(unit, offset, dtype, tolerance):
    env = wrap_puck(InOddUnits(unit, offset, dtype), boundaries={})
    for z in (1, 0):
        jac = env.model_jacobians([offset + unit * z, 0], [0])
        found = [jac.f_x[0, 0], jac.r_x[0] * unit, jac.f_x[1, 1]]
        assert_allclose(found, [1 - 0.3 * z**2, -2 * z, 1], atol=tolerance)
        assert jac.f_u[0, 0] / unit == pytest.approx(0.1, abs=100 * tolerance)


def test_a_state_that_holds_only_rounding_errors_keeps_its_slopes():
    class AtRest(Puck):
        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.state[1] *= 1e-17
            return self.state.copy(), {}

        def move(self, action):
            self.state = [[1, 0.5], [0, 0.9]] @ self.state + [0.3 + 0.1 * action[0], 0]

    jac = wrap_puck(AtRest()).model_jacobians([0.1, 0], [0])
    assert_allclose(jac.f_x, [[1, 0.5], [0, 0.9]], atol=1e-6)


class Windy(Puck):
    """Its own count of steps raises a wind. Random play ends within six."""

    def __init__(self, calm, kind=int):
        self.calm, self.kind = calm, kind

    def reset(self, *, seed=None, options=None):
        self.count = self.kind(0)
        return super().reset(seed=seed)

    def move(self, action):
        self.count = self.kind(self.count + 1)
        super().move(action)
        self.state[1] += 0.01 * (self.count > self.calm)


@pytest.mark.parametrize("kind", [int, np.array])
@pytest.mark.parametrize("calm", [5, 900])
def test_a_hidden_count_of_steps_is_refused(calm, kind):
    with pytest.raises(ValueError, match=f"miss part of its state.*part ways at step {calm + 1}"):
        wrap_puck(Windy(calm, kind))


def test_a_count_that_is_in_the_state_or_never_matters_is_allowed():
    def set_state(env, x):
        env.state, env.count = x[:2], x[2]

    env = wrap_puck(
        Windy(5, float), get_state=lambda env: [*env.state, env.count], set_state=set_state
    )
    assert env.model_jacobians([0, 0, 7], [0]).next_obs[1] == pytest.approx(0.01)
    env = wrap_puck(gym.wrappers.TimeLimit(Windy(20), 20))
    assert env.model_jacobians([0, 0], [0]).next_obs[1] == 0


def test_a_memory_of_where_the_episode_has_been_is_refused():
    class Scarred(Puck):
        def reset(self, *, seed=None, options=None):
            self.is_scarred = False
            return super().reset(seed=seed)

        def pay(self, action, terminated):
            reward, self.is_scarred = 1.0 - self.is_scarred, self.state[0] > 0.7
            return reward

    with pytest.raises(ValueError, match="miss part of its state"):
        wrap_puck(Scarred())


def test_a_thin_region_of_starts_is_found():
    env = wrap_puck(boundaries={"thin": lambda x: x[1] - 0.199})
    assert all(env.reset(seed=seed)[0][1] > 0.199 for seed in range(5))


def wrap_by_the_manual(env, **keywords):
    def set_joints(env, x):
        env.data.qacc_warmstart = 0
        env.set_state(x[: env.model.nq], x[env.model.nq :])

    described = {"get_state": lambda env: env.state_vector(), "set_state": set_joints}
    return clipenvs.wrap(env, **described | keywords)


@pytest.mark.parametrize("copier", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_an_edited_mujoco_env_steps_and_resets_as_the_original_does(copier):
    pytest.importorskip("mujoco")
    env = wrap_quietly("InvertedDoublePendulum-v5")
    base = env.unwrapped
    base.model.opt.gravity[2], base.model.opt.timestep, base.frame_skip = -3, 0.005, 3
    base.model.body_mass[1] *= 2
    base._healthy_reward = 4.0
    env.reset(seed=0)
    env.step([0.1])
    other = copier(env)
    assert other.unwrapped.mujoco_renderer.data is other.unwrapped.data is not base.data
    for _ in range(2):
        assert_array_equal(*(np.append(*each.step([0.3])[:2]) for each in (env, other)))
        assert_array_equal(env.model_jacobians().f_x, other.model_jacobians().f_x)
        assert_array_equal(env.reset()[0], other.reset()[0])


def test_the_ant_wraps_and_its_models_reward_is_its_steps():
    pytest.importorskip("mujoco")
    limits = {"low": lambda x: x[2] - 0.2, "high": lambda x: 1 - x[2]}
    env = wrap_by_the_manual(
        gym.make("Ant-v5", max_episode_steps=50), boundaries=limits, survival_reward=1
    )
    obs, _ = env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-0.3, 0.3, (8, 8)):
        jac = env.model_jacobians(obs, action)
        obs, reward, *_ = env.step(action)
        assert_allclose([*jac.next_obs, jac.reward], [*obs, reward], rtol=0, atol=1e-12)


def test_advice_on_the_warm_start_is_given_only_until_it_is_followed():
    pytest.importorskip("mujoco")
    with pytest.raises(ValueError, match="qacc_warmstart = 0"):
        wrap_by_the_manual(
            "Humanoid-v5", set_state=lambda env, x: env.set_state(x[:24], x[24:]), boundaries={}
        )
    env = gym.make("InvertedPendulum-v5").unwrapped
    stock = type(env)

    class Gusty(stock):
        def step(self, action):
            return stock.step(self, action + (self.data.time > 2))

    with pytest.raises(ValueError, match=r"keeps a clock, put that in the state$"):
        wrap_by_the_manual(Gusty(), boundaries={})
