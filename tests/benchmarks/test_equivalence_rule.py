import numpy as np
import pytest
from scipy import stats

from clipbench._compare.plan import Problem
from clipbench._compare.verdict import interval_of_mean, judge

DURATION = Problem("cartpole", "any", "duration", margin=15, learned=230)
COST = Problem("lander", "any", "cost", margin=1.4, learned=35)
SCATTER = np.array([-2, -1, 0, 1, 2])


def judged(clipped, unclipped, problem=DURATION):
    return judge(list(zip(*np.broadcast_arrays(clipped, unclipped), strict=True)), problem)


@pytest.mark.parametrize(
    ("difference", "verdict"),
    [
        (SCATTER, "insensitive"),
        (SCATTER + 10, "insensitive"),  # a sure difference, but a small one
        (SCATTER + 15, "inconclusive"),
        (SCATTER * 15, "inconclusive"),  # no difference on average is not equivalence
        (SCATTER + 20, "sensitive"),
        (SCATTER - 20, "sensitive"),
    ],
)
def test_the_whole_interval_must_be_on_one_side_of_the_margin(difference, verdict):
    judgement = judged(270 + difference, 270)
    assert (judgement.verdict, judgement.counted) == (verdict, 5)
    assert judgement.difference == pytest.approx(difference.mean())


@pytest.mark.parametrize(("problem", "failed"), [(DURATION, 22.0), (COST, 55.0)])
def test_two_failures_show_nothing(problem, failed):
    judgement = judged([failed] * 10, failed, problem)
    assert (judgement.verdict, judgement.counted) == ("inconclusive", 0)
    assert judgement.reason == "too few learned"


def test_failed_pairs_do_not_dilute_the_others():
    judgement = judged([*(290 + SCATTER), *[22] * 20], [*[260] * 5, *[22] * 20])
    assert (judgement.verdict, judgement.counted, judgement.difference) == ("sensitive", 5, 30)


def test_learning_in_one_arm_only_is_sensitivity():
    assert judged(290 + SCATTER, 22).verdict == "sensitive"


def test_equivalence_needs_most_seeds_of_each_arm_to_learn():
    assert judged([290] * 5 + [22] * 5, [291] * 5 + [22] * 5).reason == "too few learned"
    assert judged([290] * 6 + [22] * 4, [291] * 6 + [22] * 4).verdict == "insensitive"


def test_four_seeds_give_no_verdict():
    judgement = judged([290] * 4, 22)
    assert (judgement.verdict, judgement.reason) == ("inconclusive", "too few seeds")


def test_the_interval_is_about_as_wide_as_students_on_normal_data():
    sample = np.random.default_rng(0).normal(size=10)
    student = stats.ttest_1samp(sample, 0).confidence_interval(0.95)
    width = student.high - student.low
    np.testing.assert_allclose(interval_of_mean(sample), student, atol=0.05 * width)
