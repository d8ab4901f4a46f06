from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from clipbench._compare.comparison import judge
from clipbench._compare.plan import Problem
from clipbench._verdicts import Interval, interquartile_mean, seeds_needed

DURATION = Problem("cartpole", "", "any", "duration", "steps", margin=15, learned=230)
COST = Problem("lander", "", "any", "cost", "%", margin=2, learned=30, optimum=20)
SCATTER = np.array([-2, -1, 0, 1, 2])


def judged(clipped, unclipped, problem=DURATION):
    return SimpleNamespace(**judge(*np.broadcast_arrays(clipped, unclipped), problem))


@pytest.mark.parametrize(
    ("difference", "verdict"),
    [
        (SCATTER, "insensitive"),
        (SCATTER + 10, "insensitive"),  # a sure difference, but a small one
        (0 * SCATTER + 15, "insensitive"),
        (SCATTER + 15, "inconclusive"),
        (SCATTER * 15, "inconclusive"),  # no difference on average is not equivalence
        (SCATTER + 20, "sensitive"),
        (SCATTER - 20, "sensitive"),
    ],
)
def test_the_whole_interval_must_be_on_one_side_of_the_margin(difference, verdict):
    judgement = judged(270 + difference, 270)
    assert judgement.verdict == verdict
    assert judgement.difference == pytest.approx(difference.mean())


def test_a_known_optimum_turns_a_cost_into_its_excess():
    np.testing.assert_allclose(COST.merit(np.array([20, 21, 40])), [0, 5, 100])
    assert COST.has_learned(np.array([5, 100])).tolist() == [True, False]


def test_a_few_failed_runs_do_not_swamp_the_rest():
    assert interquartile_mean(np.array([900, 1, 2, 3, 4, 5, 6, -900])) == 3.5
    unclipped = np.linspace(1, 2, 40)
    clipped = np.where(np.arange(40) < 2, 2000, unclipped)
    assert judged(clipped, unclipped, COST).verdict == "insensitive"


@pytest.mark.parametrize(("problem", "failed"), [(DURATION, (22, 22)), (COST, (105, 600))])
def test_two_failures_show_nothing_whether_they_agree_or_not(problem, failed):
    judgement = judged([failed[0]] * 10, failed[1], problem)
    assert (judgement.verdict, judgement.reason) == ("inconclusive", "too few learned")


def test_learning_in_one_arm_only_is_sensitivity():
    assert judged(290 + SCATTER, 22).verdict == "sensitive"


def test_equivalence_needs_three_seeds_in_four_to_learn():
    assert judged([290] * 8 + [22] * 4, [291] * 8 + [22] * 4).reason == "too few learned"
    assert judged([290] * 9 + [22] * 3, [291] * 9 + [22] * 3).verdict == "insensitive"


def test_four_seeds_give_no_verdict():
    judgement = judged([290] * 4, 22)
    assert (judgement.verdict, judgement.reason) == ("inconclusive", "too few seeds")


def test_the_interval_is_about_as_wide_as_yuens_for_trimmed_means():
    first, second = np.random.default_rng(0).normal(size=(2, 60))
    yuen = stats.ttest_ind(first, second, trim=0.25, equal_var=False).confidence_interval(0.95)
    width = yuen.high - yuen.low
    found = Interval.of_difference(first, second)
    np.testing.assert_allclose([found.low, found.high], yuen, atol=0.1 * width)


def test_the_seeds_that_the_power_calculation_asks_for_decide_19_rows_in_20():
    rng = np.random.default_rng(0)
    seeds = seeds_needed(rng.normal(0, 2, 20_000), margin=2)
    first, second = rng.normal(0, 2, (2, 20_000, seeds))
    found = interquartile_mean(first + 2 / 4) - interquartile_mean(second)
    assert np.mean(np.abs(found) + 1.96 * found.std() < 2) == pytest.approx(0.95, abs=0.01)
