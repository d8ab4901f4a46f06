import gymnasium as gym
import numpy as np
import pytest
from foreign_envs import Puck, wrap_puck
from numpy.testing import assert_allclose, assert_array_equal

import clipagents
import clipenvs
from clipagents import BPTT

PUCK = clipenvs.System(
    state={"x": (-9, 9), "y": (-9, 9)},
    action={"u": (-1, 1)},
    dynamics=lambda x, u: [0.3 + 0.1 * u[0], 0.2 * u[0]],
    cost=lambda x, u: -1.0,
    boundaries={"wall": lambda x: 1 - x[0]},
    start=([-0.2, -0.2], [0.2, 0.2]),
    dt=1,
    gamma=0.99,
)


@pytest.mark.parametrize("name", ["BPTT", "DHP", "HDP", "GDHP", "VGL"])
def test_each_learner_learns_through_the_wrappers_as_through_the_same_system(name):
    wrapped, compiled = (
        getattr(clipagents, name)(env, seed=0, starts=[[0, 0], [0.15, -0.1]], attempts=1)
        for env in (wrap_puck(), clipenvs.ClippedEnv(PUCK))
    )
    untrained = wrapped.weights
    wrapped.learn(10), compiled.learn(10)
    assert np.abs(wrapped.weights - untrained).max() > 1e-3
    assert_allclose(wrapped.weights, compiled.weights, atol=1e-5)
    assert_allclose(wrapped.history["cost"], compiled.history["cost"], rtol=1e-6)


def test_the_inverted_pendulum_has_no_gradient_unclipped():
    agent = BPTT(clipenvs.wrap("InvertedPendulum-v5", clip=False), seed=0)
    untrained = agent.weights
    assert_array_equal(agent.learn(3).history["gradient_norm"], 0)
    assert_array_equal(agent.weights, untrained)


def mean_stock_return(agent, env):
    total = 0.0
    for seed in range(10):
        (obs, _), is_over = env.reset(seed=seed), False
        while not is_over:
            obs, reward, terminated, truncated, _ = env.step(agent.predict(obs)[0])
            total, is_over = total + reward, terminated or truncated
    return total / 10


@pytest.mark.parametrize("seed", range(5))
def test_clipped_it_learns_to_balance_the_stock_env(seed):
    """Most seeds need 20 iterations. A few first overshoot to a gain too high for the time step."""
    stock = gym.make("InvertedPendulum-v5", max_episode_steps=100)
    agent = BPTT(clipenvs.wrap(gym.make(stock.spec)), seed=seed)
    assert mean_stock_return(agent, stock) < 40
    agent.learn(
        200, callback=lambda _: agent.evaluate(episodes=8)["terminated"].any(), callback_every=10
    )
    assert mean_stock_return(agent, stock) > 90


def test_a_saved_agent_carries_on_when_it_is_given_the_wrapped_env(tmp_path):
    BPTT(wrap_puck(), seed=0).learn(2).save(tmp_path / "puck.npz")
    with pytest.raises(ValueError, match="env="):
        BPTT.load(tmp_path / "puck.npz").learn(1)
    resumed = BPTT.load(tmp_path / "puck.npz", env=wrap_puck()).learn(2)
    assert_array_equal(resumed.weights, BPTT(wrap_puck(), seed=0).learn(4).weights)


def test_an_error_in_the_env_reaches_the_caller_of_learn():
    class Fragile(Puck):
        def pay(self, action, terminated):
            if self.state[1] > 3:
                raise OverflowError("too far north")
            return 1.0

    with pytest.raises(OverflowError, match="too far north"):
        BPTT(wrap_puck(Fragile()), starts=[[0, 4]]).learn(1)


def test_a_wrapper_outside_that_changes_the_coordinates_is_refused():
    with pytest.raises(ValueError, match="NormalizeObservation"):
        BPTT(gym.wrappers.NormalizeObservation(wrap_puck()))
