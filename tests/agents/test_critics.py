"""What the critic learners reach: the Riccati solution, and the paper's problems on defaults."""

from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import clipenvs
from clipagents import BPTT, DHP, GDHP, HDP, VGL
from clipbench._lander_optimum import optimal_cost
from clipbench._starts import paper_starts

A, B = np.array([[0, 1], [-0.5, -0.5]]), np.array([[0.0], [1]])
Q, R, DT, GAMMA = np.diag([1, 0.5]), np.array([[0.5]]), 0.25, 0.9
LINEAR_QUADRATIC = clipenvs.System(
    state=dict.fromkeys(("x", "v"), (-1e3, 1e3)),
    action={"push": (-3, 3)},
    dynamics=lambda x, u: A @ x + B @ u,
    cost=lambda x, u: x @ Q @ x + u @ R @ u,
    start=([-1, -1], [1, 1]),
    dt=DT,
    gamma=GAMMA,
    horizon=10,
)
RICCATI = solve_discrete_are(
    np.sqrt(GAMMA) * (np.eye(2) + DT * A), np.sqrt(GAMMA) * DT * B, DT * Q, DT * R
)


def relative_error(estimate, exact):
    return np.linalg.norm(estimate - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("learner", [DHP, VGL, GDHP, HDP])
def test_each_critic_converges_to_the_riccati_value_or_its_gradient(learner):
    """Noise would change the value that HDP learns, and varied starts explore enough here."""
    env = clipenvs.ClippedEnv(LINEAR_QUADRATIC)
    agent = learner(env, seed=0, exploration=0, weight_decay=0, half_life=100).learn(10_000)
    points = np.random.default_rng(0).uniform(-0.8, 0.8, (50, 2))
    if learner in (DHP, VGL):
        gradients = agent.critic(points)
    else:
        values, steps = agent.critic(points), 1e-5 * np.eye(2)
        gradients = (
            agent.critic(points[:, None] + steps) - agent.critic(points[:, None] - steps)
        ) / 2e-5
        assert relative_error(values, np.einsum("ki,ij,kj->k", points, RICCATI, points)) < 0.02
    assert relative_error(gradients, 2 * points @ RICCATI) < 0.02


def test_a_critic_that_is_missing_or_has_no_scale_yet_says_so():
    with pytest.raises(TypeError, match="BPTT has no critic"):
        BPTT("VerticalLander-v0").critic([0.5, 0, 0.5])
    with pytest.raises(RuntimeError, match=r"call learn\(\) first"):
        DHP("VerticalLander-v0").critic([0.5, 0, 0.5])


@cache
def lander_starts(are_fresh):
    """And the least mean cost from them."""
    fresh = np.random.default_rng(0).uniform([0, -10, 30], [100, 10, 30], (200, 3))
    starts = fresh if are_fresh else paper_starts("VerticalLander-v0")
    return starts, np.mean([optimal_cost(start) for start in starts])


def assert_median_is_within(cost_of, seeds, low, high):
    """Once most of the seeds are within, so is the median, and the rest need not be run."""
    costs = []
    for seed in range(seeds):
        costs.append(cost_of(seed))
        if sum(low <= each < high for each in costs) > seeds / 2:
            return
    assert low <= np.median(costs) < high


@pytest.mark.parametrize("learner", [DHP, GDHP, VGL])
def test_the_defaults_land_within_a_percent_of_the_optimum(learner):
    """A longer run could only do better, since the policy is the best so far."""
    starts, least = lander_starts(are_fresh=False)

    def cost_of(seed):
        agent = learner("VerticalLander-v0", seed=seed, starts=starts).learn(2000)
        return agent.evaluate(starts=starts)["cost"].mean()

    assert_median_is_within(cost_of, 5, least, 1.01 * least)


@pytest.mark.parametrize("learner", [DHP, GDHP, VGL])
def test_the_defaults_balance_the_cart_pole_within_a_thousand_iterations(learner):
    env, starts = gym.make("DurationCartPole-v0"), paper_starts("DurationCartPole-v0")

    def falls(agent):
        return agent.evaluate(starts=starts)["terminated"].any()

    agents = [learner(env, seed=seed, starts=starts) for seed in range(5)]
    assert all(falls(agent) for agent in agents)
    trained = [agent.learn(1000, callback=falls, callback_every=20) for agent in agents]
    assert sum(not falls(agent) for agent in trained) >= 4


@pytest.mark.parametrize(("learner", "excess"), [(DHP, 0.02), (GDHP, 0.02), (VGL, 0.01)])
def test_a_thousand_iterations_from_fresh_starts_land_near_the_optimum(learner, excess):
    starts, least = lander_starts(are_fresh=True)

    def cost_of(seed):
        agent = learner("VerticalLander-v0", seed=seed).learn(1000)
        return agent.evaluate(starts=starts)["cost"].mean()

    assert_median_is_within(cost_of, 3, least, (1 + excess) * least)


def test_only_a_critics_search_takes_its_units_from_the_spread_of_the_starts():
    def deviations(learner, **keywords):
        return learner("VerticalLander-v0", seed=0, **keywords)._core.progress.calibration.std

    narrow, wide = deviations(DHP), deviations(BPTT)
    assert narrow[:2] == pytest.approx(np.array([1, 2]) / np.sqrt(12), rel=0.15)  # uniform draws
    assert narrow[2] == wide[2]  # the tank always starts full
    assert wide[0] > 5 * narrow[0]
    assert deviations(DHP, starts=[[50, 0, 30]]) == pytest.approx(
        deviations(BPTT, starts=[[50, 0, 30]])
    )
    assert (deviations(DHP, optimizer="sgd") == 1).all()
