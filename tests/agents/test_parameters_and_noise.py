"""Agents on Systems that vary from episode to episode, and from step to step."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import stats

import clipagents
import clipenvs
from clipagents import BPTT, VGL
from clipenvs._dynamics import physics

CARTPOLE = "DurationCartPole-v0"


def drifting(**changes):
    """It pays for where it ends, so a constant action is best at minus the mean wind."""
    fields = {
        "state": {"x": (-99, 99), "y": (-99, 99)},
        "action": {"u": (-2, 2)},
        "parameters": {"wind": (0.0, 1.0), "gust": 0.3},
        "dynamics": lambda x, u, p: [u[0] + p["wind"], 0],
        "noise": lambda x, u, p: [p["gust"], 2 * p["gust"]],
        "terminal_cost": lambda x: x[0] ** 2,
        "end_time": 1.0,
        "start": [0, 0],
        "dt": 0.25,
    }
    return clipenvs.ClippedEnv(clipenvs.System(**fields | changes))


def idle(env, **keywords):
    return BPTT(env, seed=0, warm_start=0 * BPTT(env, seed=0).weights, optimizer="sgd", **keywords)


@pytest.fixture(scope="module")
def env():
    return drifting()


def test_each_episode_keeps_its_own_draw_and_each_step_has_its_own_noise(env):
    def steps(**parameters):
        paths = idle(env).trajectories(episodes=2000, parameters=parameters)
        return np.diff([[path.states[name] for name in "xy"] for path in paths])

    winds = steps(gust=0)[:, 0] / 0.25
    assert_allclose(winds, winds[:, :1].repeat(4, axis=1), atol=1e-12)
    assert stats.kstest(winds[:, 0], "uniform").pvalue > 0.001
    draws = steps(wind=0) / [[0.15], [0.3]]
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    assert_allclose(np.corrcoef(draws.reshape(2000, -1).T), np.eye(8), atol=0.08)


def test_evaluate_runs_those_episodes_with_any_values_and_leaves_the_env_alone(env):
    agent = idle(env)
    for given in ({}, {"starts": [[0, 0], [1, 0]], "seed": 3}):
        costs = [path.cost for path in agent.trajectories(episodes=11, **given)]
        assert_allclose(agent.evaluate(episodes=11, **given)["cost"], costs)
    assert_allclose(agent.evaluate(parameters={"wind": 3, "gust": 0})["cost"], 9)
    costs = agent.evaluate(episodes=20_000, parameters={"wind": (1, 2)})["cost"]
    assert abs(costs.mean() - (7 / 3 + 0.3**2)) < 3 * stats.sem(costs)
    assert dict(env.system.parameters) == {"wind": (0, 1), "gust": 0.3}
    with pytest.raises(ValueError, match=r"unknown parameter 'wnid'.*wind"):
        agent.evaluate(parameters={"wnid": 1})
    with pytest.raises(ValueError, match="parameter 'wind'"):
        agent.evaluate(parameters={"wind": np.nan})


@pytest.mark.parametrize("is_reverse", [False, True])
def test_the_gradient_is_that_of_the_cost_with_the_same_draws(is_reverse, monkeypatch):
    if is_reverse:
        monkeypatch.setattr(physics, "LARGEST_DENSE", 0)
    env = drifting(boundaries={"wall": lambda x, p: 0.2 + p["wind"] / 2 - x[0]})
    weights = BPTT(env, seed=0, optimizer="sgd").weights

    def after_a_step(weights):
        return BPTT(env, seed=0, warm_start=weights, optimizer="sgd", learning_rate=1.0).learn(1)

    nudge = 1e-7 * np.random.default_rng(0).normal(size=len(weights))
    up, down = (after_a_step(weights + each).history["cost"][0] for each in (nudge, -nudge))
    gradient = weights - after_a_step(weights).weights
    assert gradient @ nudge == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("starts", [None, [[0, 0]] * 16])
def test_a_policy_that_cannot_see_the_draw_serves_the_whole_range(starts):
    env = drifting(dt=1.0)  # one step, so it has nothing to infer the wind from
    agent = BPTT(env, seed=0, starts=starts).learn(600)
    [action] = agent.trajectories()[0].actions["u"]
    assert action == pytest.approx(-0.5, abs=0.12)
    assert len(set(agent.history["cost"][-20:])) == 20


@pytest.mark.parametrize("learner", [BPTT, VGL])
def test_a_seed_repeats_on_any_number_of_threads_and_across_a_save(learner, env, tmp_path):
    whole = learner(env, seed=1, batch_size=600, threads=1).learn(30)
    learner(env, seed=1, batch_size=600, threads=2).learn(7).save(tmp_path / "agent.npz")
    resumed = clipagents.load(tmp_path / "agent.npz", env).learn(23)
    assert_array_equal(resumed.weights, whole.weights)
    assert_equal(resumed.history, whole.history)


def test_a_goal_may_move_with_a_parameter():
    env = drifting(
        parameters={"place": (1.0, 1.5)},
        dynamics=lambda x, u: [u[0] - 1, 0],
        noise=None,
        cost=lambda x, u: 1.0,
        boundaries={"there": lambda x, p: p["place"] - x[0]},
        goal="there",
        terminal_cost=None,
        end_time=None,
        horizon=10,
    )
    costs = BPTT(env, seed=0).learn(300).evaluate(parameters={"place": 1.2})["cost"]
    assert_allclose(costs, 1.2, rtol=0.01)


def test_a_saved_agent_remembers_its_ranges_and_follows_a_value_set_later(tmp_path):
    env = gym.make(CARTPOLE, half_length=(0.4, 0.9))
    agent = BPTT(env, seed=0).learn(3)
    agent.save(tmp_path / "agent.npz")
    assert_equal(clipagents.load(tmp_path / "agent.npz").evaluate(), agent.evaluate())

    expected = agent.evaluate(parameters={"half_length": 2.0})
    assert (expected["cost"] != agent.evaluate()["cost"]).any()
    env.set_wrapper_attr("half_length", 2.0)
    agent.save(tmp_path / "agent.npz")
    assert_equal(agent.evaluate(), expected)
    assert_equal(clipagents.load(tmp_path / "agent.npz").evaluate(), expected)
