"""From paired scores to a verdict: insensitive, sensitive or inconclusive."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import stats

from clipenvs._checks import Array

from .._report import Colour
from .plan import Problem

Verdict = Literal["insensitive", "sensitive", "inconclusive"]
COLOURS: dict[Verdict, Colour] = {
    "insensitive": "blue",
    "sensitive": "red",
    "inconclusive": "yellow",
}

CONFIDENCE = 0.95
POWER = 0.95
FEWEST_PAIRS = 5  # with fewer, even the whole range of a sample misses its centre too often
_TRIMMED = 0.25  # from each end
_RESAMPLES = 20_000


@dataclass(frozen=True)
class Judgement:
    """`difference` is the first arm's interquartile mean less the second's."""

    verdict: Verdict
    difference: float
    interval: tuple[float, float] | None = None
    reason: str = ""


def interquartile_mean(sample: Array, axis: int = -1) -> Array:
    """The mean of the middle half, which a few failed runs cannot swamp."""
    return np.asarray(stats.trim_mean(sample, _TRIMMED, axis=axis))


def _difference(first: Array, second: Array, axis: int = -1) -> Array:
    return interquartile_mean(first, axis) - interquartile_mean(second, axis)


def interval_of_difference(first: Array, second: Array) -> tuple[float, float]:
    """The expanded percentile bootstrap interval, resampling pairs.

    The plain one is too narrow for a handful of seeds, which would favour both verdicts over
    "inconclusive". This one widens the percentiles as Student's t widens a normal interval.
    """
    n = len(first)
    reach = math.sqrt(n / (n - 1)) * stats.t.ppf((1 + CONFIDENCE) / 2, n - 1)
    low, high = stats.bootstrap(
        [first, second],
        _difference,
        paired=True,
        confidence_level=2 * stats.norm.cdf(reach) - 1,
        n_resamples=_RESAMPLES,
        batch=1000,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    return float(low), float(high)


def judge(first: Array, second: Array, problem: Problem) -> Judgement:
    """Each arm holds one final figure of merit for each seed."""
    difference = float(_difference(first, second))
    if len(first) < FEWEST_PAIRS:
        return Judgement("inconclusive", difference, reason="too few seeds")
    low, high = interval = interval_of_difference(first, second)
    # An arm speaks for a learner that works only if its failures all fall in the trimmed quarter.
    works = [np.mean(~problem.has_learned(arm)) <= _TRIMMED for arm in (first, second)]
    if low > problem.margin or high < -problem.margin:
        verdict: Verdict = "sensitive"
        is_sound = any(works)
    elif -problem.margin <= low and high <= problem.margin:
        verdict, is_sound = "insensitive", all(works)  # two failures would also look alike
    else:
        return Judgement("inconclusive", difference, interval)
    if not is_sound:
        return Judgement("inconclusive", difference, interval, "too few learned")
    return Judgement(verdict, difference, interval)


def seeds_needed(pilot: Array, margin: float) -> int:
    """The pairs that decide a row with probability `POWER`, if the arms differ by margin / 4.

    `pilot` holds final figures from both arms, unlabelled. The arms are taken to be independent,
    which errs towards more seeds. A trimmed mean's variance is the winsorised sample's, over the
    square of the share that is kept.
    """
    winsorised = np.clip(pilot, *np.quantile(pilot, [_TRIMMED, 1 - _TRIMMED]))
    variance = 2 * np.var(winsorised, ddof=1) / (1 - 2 * _TRIMMED) ** 2
    reach = stats.norm.ppf((1 + CONFIDENCE) / 2) + stats.norm.ppf(POWER)
    return math.ceil(float(variance * (reach / (0.75 * margin)) ** 2))
