"""Learners on wrapped MuJoCo envs, against whole episodes of the stock envs."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

import clipenvs
from clipagents import BPTT

pytest.importorskip("mujoco")


def play(env, agent, seed):
    """The observations and rewards of one episode."""
    (obs, _), seen, rewards, is_over = env.reset(seed=seed), [], [], False
    while not is_over:
        obs, reward, terminated, truncated, _ = env.step(agent.predict(obs)[0])
        seen.append(obs)
        rewards.append(reward)
        is_over = terminated or truncated
    return np.array(seen), np.array(rewards)


def cost_of(rewards):
    return -rewards @ 0.99 ** np.arange(len(rewards))


@pytest.mark.parametrize(
    ("id", "limit", "reaches"),
    [("Walker2d-v5", 10, "top speed"), ("Hopper-v5", 60, "a boundary"), ("Ant-v5", 12, "contact")],
)
def test_bptt_steps_down_the_gradient_of_what_the_env_pays(id, limit, reaches, monkeypatch):
    env, rng = clipenvs.wrap(gym.make(id, max_episode_steps=limit)), np.random.default_rng(1)
    reset = env.env.env.reset
    monkeypatch.setattr(env.env.env, "reset", lambda seed, options: reset(seed=0))
    settings = {"optimizer": "sgd", "learning_rate": 1e-3, "half_life": None, "batch_size": 1}
    weights = BPTT(env, seed=1, **settings).weights * (3 if reaches == "top speed" else 1)

    def episode(weights):
        return play(env, BPTT(env, warm_start=weights, **settings), seed=0)

    seen, rewards = episode(weights)
    assert {
        "top speed": (np.abs(seen[:-2]) == 10).any(),
        "a boundary": len(rewards) < limit,
        "contact": seen[:-1, 27:].any(),
    }[reaches]
    agent = BPTT(env, warm_start=weights, **settings).learn(1)
    assert agent.history["cost"][0] == pytest.approx(cost_of(rewards), rel=1e-9)
    gradient = (weights - agent.weights) / 1e-3
    for direction in rng.standard_normal((2, len(weights))):
        ahead, behind = (cost_of(episode(weights + h * direction)[1]) for h in (1e-8, -1e-8))
        assert_allclose(gradient @ direction, (ahead - behind) / 2e-8, rtol=1e-3)
