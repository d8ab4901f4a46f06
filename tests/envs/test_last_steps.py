"""No change of units or precision may lose the last step, and with it the terminal cost."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from user_systems import clocked

import clipenvs
from clipagents import BPTT, DHP, HDP

# The step, the end, the clock's scale and the horizon. Each clock ends within a rounding.
CLOCKS = [(0.1, 0.9, 10, None), (0.1, 0.8, 3, None), (0.1, 1.0, 7, None), (0.25, 3.0, 0.1, 12)]
CLOCKS += [(0.3, 0.9, 1 / 3, None), (0.125, 2.0, 1 / 7, 16), (0.7, 2.1, 0.9, None)]


class InPython(clipenvs.ClippedEnv):
    def model_jacobians(self, obs=None, action=None):
        return super().model_jacobians(obs, action)


def play(env, policy):
    (obs, _), rewards, is_over = env.reset(seed=0), [], False
    while not is_over:
        action = policy(obs)
        model = env.model_jacobians(obs, action)  # it refuses a point that reads as an end
        obs, reward, terminated, truncated, _ = env.step(action)
        rewards.append(reward)
        is_over = terminated or truncated
    assert terminated
    return -sum(rewards), len(rewards), model


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("learner", [BPTT, DHP, HDP])
def test_an_agents_cost_is_what_step_pays(clock, clip, learner):
    env = clipenvs.ClippedEnv(clocked(*clock), clip=clip)
    agent = learner(env, seed=0)
    cost, _, _ = play(env, lambda obs: agent.predict(obs)[0])
    assert_allclose(agent.evaluate(episodes=1)["cost"], cost, rtol=1e-12)


@pytest.mark.parametrize("clock", [each for each in CLOCKS if each[-1] is None])
@pytest.mark.parametrize("kind", [clipenvs.ClippedEnv, InPython])
def test_it_has_its_gradient_too(clock, kind):
    agent = BPTT(kind(clocked(*clock)), seed=0, optimizer="sgd").learn(1)
    assert agent.history["cost"][0] > 15
    assert agent.history["gradient_norm"][0] > 1


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_vector_envs_observations_all_lead_on(clock):
    clipenvs.register(env_id := f"Clocked{CLOCKS.index(clock)}-v0", clocked(*clock))
    envs, actions = gym.make_vec(env_id, 3), np.zeros((3, 1))
    (obs, _), terminated = envs.reset(seed=0), np.zeros(3, bool)
    while not terminated.any():
        model = envs.unwrapped.model_jacobians(obs, actions)
        obs, rewards, terminated, _, _ = envs.step(actions)
        assert (model.reward != 0).all() or not model.terminated.any()
    assert_allclose(rewards, -25)
    del gym.registry[env_id]


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_pytorch_pays_it_in_a_rollout_and_step_by_step(clock, dtype):
    torch = pytest.importorskip("torch")
    from clipenvs.torch import rollout, step

    env = clipenvs.ClippedEnv(clocked(*clock))
    obs, action = (torch.zeros(1, size, dtype=getattr(torch, dtype)) for size in (2, 1))
    episodes = rollout(env, lambda _: action, obs)
    assert episodes.returns.item() == -25
    assert len(episodes.rewards) == play(env, lambda _: np.zeros(1))[1]
    total, terminated = 0.0, torch.tensor([False])
    while not terminated:
        obs, reward, terminated, _ = step(env, obs, action)
        total += reward.item()
    assert total == -25
