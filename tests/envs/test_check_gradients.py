import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from foreign_envs import Puck, wrap_puck
from user_systems import clocked

import clipenvs
from clipenvs import check_gradients

BUILT_IN_IDS = [
    "VerticalLander-v0",
    "DurationCartPole-v0",
    "StraightLine-v0",
    "Lifeguard-v0",
    "BouncingBall-v0",
]


class Broken(gym.Wrapper):
    """Replaces one field of the Jacobians by `change(jacobians)`."""

    def __init__(self, env, field, change):
        super().__init__(env)
        self.field, self.change = field, change

    def model_jacobians(self, obs=None, action=None):
        jac = self.env.get_wrapper_attr("model_jacobians")(obs, action)
        return dataclasses.replace(jac, **{self.field: self.change(jac)})


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("id", BUILT_IN_IDS)
def test_the_built_in_envs_pass_with_their_last_steps(id, clip):
    result = check_gradients(gym.make(id, clip=clip), episodes=6)
    assert result, result
    assert result.last_steps > 0
    assert str(result).startswith("Passed")


@pytest.mark.parametrize(
    "field", ["f_x", "f_u", "r_x", "r_u", "fraction_x", "fraction_u", "reward"]
)
def test_an_error_of_a_thousandth_in_any_field_is_named(field):
    env = Broken(gym.make("VerticalLander-v0"), field, lambda jac: getattr(jac, field) * 1.001)
    result = check_gradients(env, episodes=6)
    assert not result
    assert result.worst.name.split("[")[0] == field
    assert result.worst.model / result.worst.measured == pytest.approx(1.001, abs=1e-5)


def test_a_subclass_that_is_wrong_in_one_entry_of_last_steps_is_caught():
    class Careless(clipenvs.ClippedEnv):
        def model_jacobians(self, obs=None, action=None):
            jac = super().model_jacobians(obs, action)
            jac.f_x[..., 1, 2] += 0.01 * jac.terminated
            return jac

    result = check_gradients(Careless(gym.make("DurationCartPole-v0").unwrapped.system), episodes=4)
    assert (result.passed, result.worst.name, result.worst.is_last_step) == (False, "f_x[1, 2]", 1)
    assert result.worst.model - result.worst.measured == pytest.approx(0.01)
    assert "FAILED" in str(result)
    assert "f_x[1, 2] on a last step" in str(result)
    assert "\n" not in str(result)


@pytest.mark.parametrize(
    ("field", "change"),
    [
        ("f_u", lambda jac: jac.f_u * np.nan),
        ("f_u", lambda jac: np.swapaxes(jac.f_u, -1, -2)),
        ("terminated", lambda jac: jac.terminated & False),
        ("r_u", lambda jac: jac.r_u * (2 if np.ndim(jac.reward) else 1)),
        ("r_u", lambda jac: np.where(jac.r_u == 0, -2.0, jac.r_u)),
    ],
    ids=["nan", "transposed", "never ends", "batches only", "ignores saturation"],
)
def test_other_faults_are_reported_and_not_raised(field, change):
    result = check_gradients(Broken(gym.make("VerticalLander-v0"), field, change), episodes=8)
    assert not result.passed
    assert result.worst.name.startswith(field)


def test_a_small_entry_cannot_hide_in_float32_rounding():
    env = Broken(clipenvs.wrap("MountainCarContinuous-v0"), "f_u", lambda jac: jac.f_u * 0.5)
    result = check_gradients(env, episodes=2)
    assert (result.passed, result.worst.name[:3]) == (False, "f_u")


def test_a_kink_is_skipped_and_not_blamed():
    system = clipenvs.System(
        state={"x": (-9, 9), "t": (0, 9)},
        action={"u": (-1, 1)},
        dynamics=lambda x, u: [np.abs(x[0]) + u[0] / 9, 1],
        boundaries={"time": lambda x: 1.5 - x[1]},
        start=([0, 0], [0, 0]),
        dt=1,
    )
    result = check_gradients(clipenvs.ClippedEnv(system), episodes=4)
    assert result.passed, result
    assert result.skipped == 4


def test_a_step_too_noisy_to_measure_does_not_pass():
    class Shaken(gym.Wrapper):
        def step(self, action):
            obs, reward, *rest = self.env.step(action)
            shake = np.random.default_rng(abs(hash(tuple(obs)))).normal(0, 1e-8)
            return obs + shake, reward + shake, *rest

    result = check_gradients(Shaken(gym.make("StraightLine-v0")), episodes=4, tolerance=1e-5)
    assert not result.passed
    assert "Too few could be measured" in str(result)


def test_a_wrapper_that_changes_the_reward_shows_as_a_mismatch():
    env = gym.wrappers.TransformReward(gym.make("StraightLine-v0"), lambda reward: 2 * reward)
    assert not check_gradients(env, episodes=2)


def test_it_says_when_no_end_was_reached_and_starts_lead_it_there():
    class Endless(Puck):
        def step(self, action):
            return super().step(action)[0], 1.0, False, False, {}

    dot = {"dot": lambda x: np.sum((x - [-20, 20]) ** 2) - 1}
    env = wrap_puck(gym.wrappers.TimeLimit(Endless(), 5), boundaries=dot)
    assert "No last step was reached" in str(check_gradients(env, episodes=1))
    assert check_gradients(env, episodes=2, starts=[[-21.1, 20]]).last_steps == 2


def test_the_seed_decides_the_result():
    first, second, other = (str(check_gradients("StraightLine-v0", seed=s)) for s in (1, 1, 2))
    assert first == second != other


@pytest.mark.parametrize(
    ("make", "keywords", "message"),
    [
        (lambda: "Pendulum-v1", {}, r"clipenvs\.wrap"),
        (lambda: gym.make_vec("StraightLine-v0"), {}, "single Gymnasium env"),
        (
            lambda: gym.wrappers.NormalizeObservation(gym.make("StraightLine-v0")),
            {},
            "NormalizeObservation.*changes observations",
        ),
        (lambda: "StraightLine-v0", {"episodes": 0}, "episodes"),
        (lambda: "StraightLine-v0", {"tolerance": 0}, "tolerance"),
        (lambda: "StraightLine-v0", {"starts": [0, 0]}, "starts must have shape"),
        (lambda: "StraightLine-v0", {"starts": [[0, 11]]}, "boundary"),
    ],
)
def test_what_cannot_be_checked_is_refused(make, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        check_gradients(make(), **keywords)


class Tiring(gym.Wrapper):
    """From its sixth step on it pays a little less, which the model knows nothing of."""

    def reset(self, **keywords):
        self.count = 0
        return self.env.reset(**keywords)

    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        self.count += 1
        return obs, reward - 0.01 * (self.count > 5), *rest


@pytest.mark.parametrize(
    "make",
    [lambda: gym.make("VerticalLander-v0"), lambda: clipenvs.wrap("MountainCarContinuous-v0")],
)
def test_state_that_shows_only_within_an_episode_fails_the_check(make):
    result = check_gradients(Tiring(make()), episodes=2)
    assert (result.passed, result.parts_ways, result.worst.name) == (False, True, "reward")
    assert result.worst.model - result.worst.measured == pytest.approx(0.01)
    assert "part ways" in str(result)


@pytest.mark.parametrize("scale", [1, 10])
@pytest.mark.parametrize("end", [0.9, 1, 1.1])
def test_a_step_that_ends_within_rounding_of_a_boundary_is_not_taken_for_hidden_state(end, scale):
    system = clocked(0.1, end, scale, horizon=None)
    result = check_gradients(clipenvs.ClippedEnv(system), episodes=2)
    assert (result.passed, result.replayed >= 20 * end - 1) == (True, True), result
