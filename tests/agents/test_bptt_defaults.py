"""BPTT learns the paper's two problems with no tuning."""

import numpy as np
import pytest

from clipagents import BPTT
from clipbench._lander_optimum import optimal_cost
from clipbench._starts import paper_starts

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"
SEEDS = range(5)


def test_it_comes_within_a_thousandth_of_the_landers_optimum():
    starts = paper_starts(LANDER)
    least = np.mean([optimal_cost(start) for start in starts])
    agents = [BPTT(LANDER, seed=seed, starts=starts).learn(10_000) for seed in SEEDS]
    excesses = [agent.evaluate(starts=starts)["cost"].mean() / least - 1 for agent in agents]
    assert min(excesses) > -1e-9
    assert np.median(excesses) < 1e-3


@pytest.mark.parametrize("seed", SEEDS)
def test_it_learns_from_fresh_starts_to_land_from_held_out_ones(seed):
    starts = paper_starts(LANDER)
    costs = BPTT(LANDER, seed=seed).learn(1000).evaluate(starts=starts)["cost"]
    assert costs.sum() == pytest.approx(sum(map(optimal_cost, starts)), rel=0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_it_learns_from_fresh_starts_to_balance_the_cart_pole_from_held_out_ones(seed):
    """They are from the middle of the start region. From its corners no policy can recover."""
    starts = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 4)) * [2.4, 0, np.pi / 15, 0]
    agent = BPTT(CART_POLE, seed=seed)
    assert agent.evaluate(starts=starts)["terminated"].all()
    assert not agent.learn(500).evaluate(starts=starts)["terminated"].any()
