"""A subclass whose own `step` is not its model's is refused by all that learn through it."""

import gymnasium as gym
import pytest
from numpy.testing import assert_array_equal

import clipenvs
from clipagents import BPTT

LANDER = gym.make("VerticalLander-v0").unwrapped.system


def changing(change, base=clipenvs.ClippedEnv):
    class Changed(base):
        def step(self, action):
            return change(super().step, action)

    return Changed


def with_reward(change):
    def step(inherited, action):
        obs, reward, terminated, *rest = inherited(action)
        return obs, change(reward, terminated), terminated, *rest

    return step


@pytest.mark.parametrize(
    "change",
    [
        with_reward(lambda reward, terminated: reward + 1),
        with_reward(lambda reward, terminated: reward + 100 * terminated),
        lambda inherited, action: inherited(-action),
        lambda inherited, action: (2 * (result := inherited(action))[0], *result[1:]),
    ],
)
def test_a_changed_reward_action_or_observation_is_refused_by_name(change):
    with pytest.raises(ValueError, match="Changed has a step of its own"):
        BPTT(changing(change)(LANDER))


def test_so_is_a_wrappers_subclass_and_a_step_set_on_one_env():
    kind = changing(with_reward(lambda reward, _: 2 * reward), clipenvs.wrappers.ClipAtBoundaries)
    wrapped = kind(clipenvs.wrappers.FiniteDifferenceModel(gym.make("MountainCarContinuous-v0")))
    patched = clipenvs.ClippedEnv(LANDER)
    patched.step = lambda action: None
    for env in (wrapped, patched):
        with pytest.raises(ValueError, match="has a step of its own"):
            BPTT(env)


def test_pytorch_refuses_it_too():
    torch = pytest.importorskip("torch")
    from clipenvs.torch import step

    env = changing(with_reward(lambda reward, _: 0.0))(LANDER)
    with pytest.raises(ValueError, match="Changed has a step of its own"):
        step(env, torch.ones(3), torch.ones(1))


def test_one_that_only_looks_on_learns_as_before_and_is_told_that_step_is_not_called():
    env = changing(lambda inherited, action: inherited(action))(LANDER)
    with pytest.warns(UserWarning, match="never calls"):
        agent = BPTT(env, seed=0)
    plain = BPTT(clipenvs.ClippedEnv(LANDER), seed=0)
    assert_array_equal(agent.learn(2).weights, plain.learn(2).weights)
