import numpy as np
import pytest
from scipy.stats import binom

from clipbench._reproduce import rules
from clipbench._verdicts import Interval, Verdict

HOLDS, FAILS, INCONCLUSIVE = Verdict


@pytest.mark.parametrize("seeds", [6, 9, 12, 20])
def test_the_interval_is_the_narrowest_pair_of_order_statistics_with_95_percent_cover(seeds):
    gaps = np.random.default_rng(0).permutation(seeds).astype(float)
    gap = Interval.of_median(gaps)
    assert gap.low + gap.high == 2 * gap.value == seeds - 1
    assert 2 * binom.cdf(gap.low, seeds, 0.5) <= 0.05 < 2 * binom.cdf(gap.low + 1, seeds, 0.5)


def test_too_few_seeds_decide_nothing_however_clear_they_look():
    gap = Interval.of_median(np.ones(5))
    assert rules.advantage(gap) == rules.no_effect(gap, both_learned=True) == INCONCLUSIVE
    assert rules.consistent(4, 4, 0) == rules.consistent(0, 4, 0) == INCONCLUSIVE
    assert rules.never(0, 4) == INCONCLUSIVE


@pytest.mark.parametrize(
    ("low", "high", "advantage", "no_effect"),
    [
        (3, 9, HOLDS, FAILS),
        (0.1, 1, HOLDS, HOLDS),
        (0, 5, INCONCLUSIVE, INCONCLUSIVE),
        (-1, 1, INCONCLUSIVE, HOLDS),
        (1, 2, HOLDS, INCONCLUSIVE),
        (2, 3, HOLDS, FAILS),
        (0, 0, FAILS, HOLDS),
        (-9, -3, FAILS, FAILS),
    ],
)
def test_a_verdict_follows_the_whole_interval(low, high, advantage, no_effect):
    gap = Interval((low + high) / 2, low, high)
    assert rules.advantage(gap) == advantage
    assert rules.no_effect(gap, both_learned=True) == no_effect


def test_two_learners_that_fail_alike_do_not_show_that_clipping_has_no_effect():
    assert rules.no_effect(Interval(0, 0, 0), both_learned=False) == INCONCLUSIVE


def test_counts_of_solved_runs():
    verdicts = [rules.consistent(k, 10, late_rise=0) for k in (8, 7, 5, 4)]
    assert verdicts == [HOLDS, INCONCLUSIVE, INCONCLUSIVE, FAILS]
    assert [rules.never(k, 10) for k in (0, 1)] == [HOLDS, FAILS]


def test_runs_that_are_still_improving_refute_nothing():
    assert [rules.consistent(0, 5, rise) for rise in (0.05, 0.5)] == [FAILS, INCONCLUSIVE]


def test_one_heading_or_a_wrong_clipped_gradient_refutes_a_claim_about_all():
    cases = [(1, 1e-13), (0.999, 1e-13), (1, 1e-6), (1, np.nan)]
    assert [rules.at_every_heading(*case) for case in cases] == [HOLDS, FAILS, FAILS, FAILS]


@pytest.mark.parametrize(
    ("intervals", "shrinks", "persists"),
    [
        ([(0.05, 0.2), (0.1, 0.3)], HOLDS, FAILS),
        ([(0.05, 0.2), (0.1, 0.5)], INCONCLUSIVE, FAILS),
        ([(0.05, 0.2), (0.9, 1.1)], FAILS, FAILS),
        ([(0.2, 0.9), (0.9, 1.1)], FAILS, INCONCLUSIVE),
        ([(0.5, 0.9), (0.9, 1.1)], FAILS, HOLDS),
    ],
)
def test_a_gap_shrinks_or_stays_only_if_it_does_at_every_policy(intervals, shrinks, persists):
    lows, highs = np.transpose(intervals)
    assert (rules.shrinks(lows, highs), rules.persists(lows, highs)) == (shrinks, persists)
