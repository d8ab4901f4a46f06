"""The NumPy learners are the specification of the compiled ones."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

import clipenvs
from clipagents import BPTT, DHP, reference

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"
STARTS = {
    LANDER: [[5, -4, 30], [60, 3, 6], [20, -9, 30], [90, 8, 2.3], [33, -7, 30]],
    CART_POLE: [[0.3, 0, 0.1, 0], [-1, 0, -0.18, -0.5], [2.3, 1.1, 0, 0], [0, 0, 0, 0]],
}
pytestmark = pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")
PLAIN = {"optimizer": "sgd", "half_life": None, "weight_decay": 0}


@pytest.mark.parametrize("clip", [True, False])
@pytest.mark.parametrize("limit", [None, 12])
@pytest.mark.parametrize("env_id", STARTS)
@pytest.mark.parametrize("repeats", [1, 9], ids=["compiled descent", "descent in Python"])
def test_the_compiled_learners_make_the_same_updates(env_id, clip, limit, repeats):
    env = gym.make(env_id, clip=clip, max_episode_steps=limit)
    shared = {"seed": 3, "starts": STARTS[env_id] * repeats, "learning_rate": 1e-3}
    critic = {"critic_learning_rate": 1e-4, "critic_scale": 2.0}
    for agent, specification in (
        (BPTT(env, **shared, **PLAIN), lambda k: reference.bptt(env, iterations=k, **shared)),
        (
            DHP(env, **shared, **critic, **PLAIN, bootstrap=False),
            lambda k: reference.dhp(env, iterations=k, **shared, **critic),
        ),
    ):
        first = agent.weights
        for count in (1, 2, 3):
            policy = specification(count)
            assert_allclose(agent.learn(1).weights - first, policy.weights - first, 1e-7, 1e-15)
        obs = np.full(env.observation_space.shape, 0.3)
        assert_allclose(policy(obs), agent.predict(obs)[0], rtol=1e-9)
    assert abs(agent.weights - first).max() > 1e-7


def test_they_run_on_a_wrapped_env():
    env = clipenvs.wrap("MountainCarContinuous-v0")
    shared = {"seed": 0, "starts": [[0.3, 0.05], [0.4, 0.03]], "learning_rate": 0.01}
    agent = BPTT(env, **shared, **PLAIN)
    first, policy = agent.weights, reference.bptt(env, iterations=2, **shared)
    assert abs(policy.weights - first).max() > 1e-6
    assert_allclose(agent.learn(2).weights - first, policy.weights - first, rtol=1e-6)


def test_bptt_learns_the_cart_pole_only_if_it_is_clipped():
    def duration(clip):
        policy = reference.bptt(gym.make(CART_POLE, clip=clip), seed=0, iterations=40)
        return BPTT(CART_POLE, warm_start=policy.weights).evaluate()["duration"].mean()

    assert duration(False) < 30 < 100 < duration(True)


def test_an_env_with_no_model_and_a_divergence_are_named():
    with pytest.raises(TypeError, match="no model_jacobians"):
        reference.bptt("Pendulum-v1")
    with (
        pytest.raises(FloatingPointError, match="smaller learning rate"),
        np.errstate(all="ignore"),
    ):
        reference.dhp(LANDER, seed=0, critic_learning_rate=1e30, learning_rate=0)
