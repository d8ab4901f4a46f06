"""`value_and_grad`, and assigning to `weights`."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.optimize import minimize

import clipagents
import clipenvs
from clipagents import BPTT, DHP, GDHP, HDP, SHAC, VGL
from clipbench._lander_optimum import optimal_cost

LANDER = "VerticalLander-v0"
STARTS = [[5, -4, 30], [60, 3, 6], [33, -7, 30]]
every_learner = pytest.mark.parametrize("learner", [BPTT, DHP, HDP, GDHP, VGL, SHAC])


def assert_matches_differences(agent, starts, step=1e-6, rtol=1e-6):
    weights = agent.weights
    cost, gradient = agent.value_and_grad(starts=starts)
    assert cost == pytest.approx(agent.evaluate(starts=starts)["cost"].mean(), rel=1e-12)
    for direction in np.random.default_rng(0).normal(size=(3, len(weights))):
        costs = []
        for sign in (1, -1):
            agent.weights = weights + sign * step * direction
            costs.append(agent.evaluate(starts=starts)["cost"].mean())
        assert gradient @ direction == pytest.approx((costs[0] - costs[1]) / (2 * step), rel=rtol)


@every_learner
def test_the_gradient_is_that_of_evaluate(learner):
    assert_matches_differences(learner(LANDER, seed=0, hidden=(4,)).learn(2), STARTS)


def test_it_is_the_costs_own_where_an_episode_misses_the_goal():
    system = clipenvs.System(
        state={"x": (-9, 9)},
        action={"u": (-1, 1)},
        dynamics=lambda x, u: 2 + u,
        cost=lambda x, u: x[0] ** 2,
        boundaries={"home": lambda x: 1 - x[0]},
        goal="home",
        start=[0],
        dt=0.1,
        horizon=10,
    )
    assert_matches_differences(BPTT(clipenvs.ClippedEnv(system), seed=0), [[0], [-5]])


@pytest.mark.parametrize(
    ("env_id", "starts", "step"),  # the mountain car rounds its state to float32
    [
        ("MountainCarContinuous-v0", [[0.3, 0.06]], 1e-2),
        ("InvertedPendulum-v5", [[0, 0.1, 0, 0.2]], 1e-4),
    ],
)
def test_it_is_that_of_evaluate_on_a_wrapped_env(env_id, starts, step):
    agent = SHAC(clipenvs.wrap(env_id), seed=0, hidden=(3,))
    agent.weights = np.random.default_rng(0).uniform(-0.05, 0.05, len(agent.weights))
    assert_matches_differences(agent, starts, step, rtol=2e-3)


def test_it_changes_nothing_in_the_agent():
    agent, untouched = (DHP(LANDER, seed=0).learn(5) for _ in range(2))
    cost, _ = agent.value_and_grad(agent.weights + 1, episodes=7, seed=3)
    assert cost != agent.evaluate(episodes=7, seed=3)["cost"].mean()
    assert_equal(agent.learn(5).history, untouched.learn(10 - 5).history)


def test_scipys_bfgs_trains_the_lander_through_it():
    agent, starts = BPTT(LANDER, seed=0), [[50, -5, 30], [20, 2, 30]]
    agent.weights = minimize(
        agent.value_and_grad, agent.weights, jac=True, options={"maxiter": 200}
    ).x
    best = np.mean([optimal_cost(each) for each in starts])
    assert best <= agent.evaluate(starts=starts)["cost"].mean() < 1.002 * best


@every_learner
@pytest.mark.parametrize("starts", [None, STARTS])
def test_assigned_weights_are_the_policy_and_learning_goes_on_from_them(learner, starts, tmp_path):
    teacher = BPTT(LANDER, seed=0, starts=starts).learn(300)
    agent = learner(LANDER, seed=1, starts=starts, hidden=(6, 6)).learn(3)
    given = teacher.weights
    agent.weights = given
    given[:] = 0
    agent.save(tmp_path / "agent.npz")
    for each in (agent, clipagents.load(tmp_path / "agent.npz")):
        assert_array_equal(each.weights, teacher.weights)
        costs = [one.evaluate(starts=starts)["cost"].mean() for one in (each.learn(4), teacher)]
        assert_allclose(*costs, rtol=0.01)
        assert each.iterations == 7


def test_worse_weights_replace_a_better_policy():
    agent = BPTT(LANDER, seed=0).learn(300)
    trained, worse = agent.evaluate()["cost"].mean(), copy.copy(agent)
    worse.weights = np.zeros(100)
    assert worse.learn(1).evaluate()["cost"].mean() > 1.2 * trained
    assert agent.evaluate()["cost"].mean() == trained


@pytest.mark.parametrize("bad", [np.zeros(3), np.full(100, np.nan), "weights"])
def test_bad_weights_are_refused_and_nothing_is_lost(bad):
    agent = BPTT(LANDER, seed=0)
    before = agent.weights
    with pytest.raises(ValueError, match="weights must"):
        agent.weights = bad
    with pytest.raises(ValueError, match="weights must"):
        agent.value_and_grad(bad)
    assert_array_equal(agent.weights, before)
