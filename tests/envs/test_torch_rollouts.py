import importlib
import sys
from itertools import accumulate, pairwise

import gymnasium as gym
import numpy as np
import pytest
from foreign_envs import Puck, wrap_puck
from numpy.testing import assert_allclose

pytest.importorskip("torch")

import torch

import clipenvs.torch
from clipagents import BPTT
from clipenvs.torch import rollout, sample_starts, step

LANDER_SCALE = [1 / 100, 1 / 10, 1 / 50]


def leaf(values):
    return torch.tensor(np.array(values), dtype=torch.float64, requires_grad=True)


def floats_of(result):
    """gradcheck cannot subtract bools."""
    return result.next_obs, result.reward, result.fraction


def test_gradcheck_passes_through_whole_clipped_and_masked_steps():
    env = gym.make("VerticalLander-v0", gamma=0.9)
    states = [[50, -4, 30], [1, -4, 30], [50, -2, 0.25], [1, -4, 30]]
    obs, action = leaf(np.multiply(states, LANDER_SCALE)), leaf([[0.3], [0], [0.5], [0]])
    live = torch.tensor([True, True, True, False])
    result = step(env, obs, action, live)
    assert result.terminated.tolist() == [False, True, True, True]
    assert result.fraction.tolist() == pytest.approx([1, 0.25, 1 / 3, 0])
    assert torch.equal(result.next_obs[3], obs[3])
    assert torch.autograd.gradcheck(lambda x, u: floats_of(step(env, x, u, live)), (obs, action))


@pytest.mark.parametrize("batch", [(), (2, 3)])
def test_a_step_takes_any_leading_axes(batch):
    env = gym.make("VerticalLander-v0")
    obs = leaf(np.broadcast_to(np.multiply([1, -4, 30], LANDER_SCALE), (*batch, 3)))
    action = leaf(np.zeros((*batch, 1)))
    assert_allclose(step(env, obs, action).reward.detach(), np.full(batch, -15.905625))
    assert torch.autograd.gradcheck(lambda x, u: floats_of(step(env, x, u)), (obs, action))


def test_gradcheck_passes_through_episodes_of_different_lengths():
    env = gym.make("DurationCartPole-v0")
    starts = leaf([[0, 0, 0.9, 2], [0.1, 0, -0.6, -2]])

    def episodes(weights, obs):
        result = rollout(env, lambda x: torch.tanh(x @ weights), obs)
        assert result.terminated.all()
        assert result.live[:, 0].sum() < result.live[:, 1].sum()
        return result.returns, result.durations, result.observations[-1]

    assert torch.autograd.gradcheck(episodes, (leaf([[0.1], [-0.1], [0.05], [0.02]]), starts))


def test_the_straight_lines_cost_and_gradient_are_the_closed_form():
    action = leaf([[0.1], [0.7]])
    env = gym.make("StraightLine-v0")
    costs = -rollout(env, lambda _: action, torch.zeros(2, 2, dtype=torch.float64)).returns
    costs.sum().backward()
    heading = 1.2 * action.detach()
    assert_allclose(costs.detach(), 10 / heading.cos()[:, 0], rtol=1e-12)
    assert_allclose(action.grad, 12 * heading.tan() / heading.cos(), rtol=1e-12)


def shortcut_network(weights, sizes, obs):
    for first, end in pairwise(accumulate(sizes)):
        count = (end - first) * (first + 1)
        layer, weights = weights[:count].reshape(end - first, first + 1), weights[count:]
        obs = torch.cat([obs, torch.tanh(layer[:, 0] + obs @ layer[:, 1:].T)], dim=1)
    return obs[:, -sizes[-1] :]


@pytest.mark.parametrize(
    ("make", "starts"),
    [
        (lambda: gym.make("VerticalLander-v0"), [[20, -3, 30], [80, 2, 30], [90, 0, 2]]),
        (lambda: gym.make("DurationCartPole-v0"), [[1, 0, 0.1, 0], [-0.5, 0, -0.02, 0]]),
        (wrap_puck, [[0, 0], [0.5, 1]]),
    ],
)
def test_the_gradient_is_bptts_on_the_same_network(make, starts):
    env = make()
    agent = BPTT(env, seed=0, starts=starts, optimizer="sgd", learning_rate=1.0)
    weights = leaf(agent.weights)
    obs = torch.tensor(np.array([env.reset(options={"state": state})[0] for state in starts]))
    sizes = (obs.shape[1], 6, 6, 1)
    cost = -rollout(env, lambda x: shortcut_network(weights, sizes, x), obs).returns.mean()
    cost.backward()
    agent.learn(1)
    assert cost.item() == pytest.approx(agent.history["cost"][0], rel=1e-10)
    assert weights.grad.norm() > 1e-2
    # Finite differences turn the last bit of a tanh into an error of about 1e-8.
    atol = 1e-7 if make is wrap_puck else 1e-10
    assert_allclose(weights.detach().numpy() - agent.weights, weights.grad, atol=atol, rtol=1e-9)


def test_a_rollout_is_the_envs_own_episode_and_then_rests():
    env = wrap_puck(gym.wrappers.TimeLimit(Puck(), 4), gamma=0.5)
    starts = torch.tensor([[0.55, 0], [-5, 0]], dtype=torch.float64)
    result = rollout(env, lambda x: torch.zeros(2, 1) + 1e-30, starts)
    assert_allclose(result.rewards.T, [[1, 0.5, 0, 0], [1, 1, 1, 1]])
    assert_allclose(result.returns, [1.25, 1.875])
    assert_allclose(result.durations, [1.5, 4])
    assert_allclose(result.observations[:, 0, 0], [0.55, 0.85, 1, 1, 1])
    assert result.terminated.tolist() == [True, False]
    assert result.live[:, 0].tolist() == [True, True, False, False]
    assert torch.equal(result.actions[..., 0] > 0, result.live)
    shorter = rollout(env, lambda x: torch.zeros(2, 1), starts, max_steps=2, gamma=1)
    assert_allclose(shorter.returns, [1.5, 2])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_float32_module_gets_the_float64_gradient(dtype):
    env = gym.make_vec("VerticalLander-v0", 3)
    obs = sample_starts(env, 4, seed=0, dtype=dtype)
    gradients = []
    for precision in (torch.float32, torch.float64):
        torch.manual_seed(0)
        policy = torch.nn.Sequential(torch.nn.Linear(3, 1), torch.nn.Tanh()).to(precision)
        returns = rollout(env, policy, obs).returns
        assert (returns.shape, returns.dtype) == ((4,), dtype)
        returns.mean().backward()
        gradients.append(policy[0].weight.grad)
    assert_allclose(*gradients, rtol=1e-4)


def test_starts_are_the_envs_own_and_follow_the_seed():
    env = gym.make("VerticalLander-v0")
    starts = sample_starts(env, 3, seed=1)
    assert starts.dtype == torch.float32
    assert_allclose(starts, [env.reset(seed=seed)[0] for seed in (1, None, None)], rtol=1e-6)


def test_an_episode_that_never_ends_is_stopped(monkeypatch):
    monkeypatch.setattr(clipenvs.torch, "_MOST_STEPS", 5)
    with pytest.raises(RuntimeError, match=r"after 5 steps.*max_steps"):
        rollout(gym.make("StraightLine-v0"), lambda x: x[:, :1], torch.zeros(1, 2))


def test_second_derivatives_are_refused():
    action = leaf([0.5])
    reward = step(gym.make("VerticalLander-v0"), torch.ones(3), action).reward
    with pytest.raises(RuntimeError, match="first derivatives only"):
        torch.autograd.grad(reward, action, create_graph=True)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (gym.wrappers.NormalizeObservation, "NormalizeObservation"),
        (gym.wrappers.NormalizeReward, "NormalizeReward"),
        (lambda env: gym.make("Pendulum-v1"), r"clipenvs\.wrap"),
    ],
)
def test_an_env_whose_model_is_missing_or_in_other_coordinates_is_refused(change, name):
    with pytest.raises((TypeError, ValueError), match=name):
        step(change(gym.make("StraightLine-v0")), torch.zeros(2), torch.zeros(1))


@pytest.mark.parametrize(
    ("policy", "obs", "message"),
    [
        (lambda x: x[:, 0], torch.zeros(3, 2), "same leading axes"),
        (lambda x: x, torch.zeros(3, 2), r"action must have shape \(\.\.\., 1\)"),
        (lambda x: x[:, :1] / 0, torch.zeros(3, 2), "action must be finite"),
        (lambda x: (x, None), torch.zeros(3, 2), "the policy's action must be"),
        (lambda x: x[:, :1], np.zeros((3, 2)), "obs must be a floating-point torch.Tensor"),
        (lambda x: x[:, :1], torch.zeros(2), r"\(batch, n\)"),
    ],
)
def test_bad_tensors_are_named(policy, obs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rollout(gym.make("StraightLine-v0"), policy, obs)


def test_without_torch_the_import_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "clipenvs.torch")
    with pytest.raises(ModuleNotFoundError, match=r"clipenvs\[torch\]"):
        importlib.import_module("clipenvs.torch")
