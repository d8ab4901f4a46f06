"""From paired scores to a verdict: insensitive, sensitive or inconclusive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import stats

from clipenvs._checks import Array

from .plan import Problem

CONFIDENCE = 0.95
FEWEST_PAIRS = 5  # with fewer, even the whole range of a sample misses its centre too often
_RESAMPLES = 20_000


@dataclass(frozen=True)
class Judgement:
    """`difference` is the mean of clipped minus unclipped over the `counted` pairs."""

    verdict: Literal["insensitive", "sensitive", "inconclusive"]
    counted: int
    difference: float | None = None
    interval: tuple[float, float] | None = None
    reason: str = ""


def interval_of_mean(sample: Array) -> tuple[float, float]:
    """The expanded percentile bootstrap interval.

    The plain one is too narrow for a handful of seeds, which would favour both verdicts over
    "inconclusive". This one widens the percentiles as Student's t widens a normal interval.
    """
    n = len(sample)
    reach = math.sqrt(n / (n - 1)) * stats.t.ppf((1 + CONFIDENCE) / 2, n - 1)
    low, high = stats.bootstrap(
        [sample],
        np.mean,
        confidence_level=2 * stats.norm.cdf(reach) - 1,
        n_resamples=_RESAMPLES,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    return float(low), float(high)


def judge(pairs: Sequence[tuple[float, float]], problem: Problem) -> Judgement:
    """`pairs` holds each seed's final score, clipped and unclipped."""
    learned = np.array([[problem.has_learned(score) for score in pair] for pair in pairs])
    # Two runs that both failed often agree exactly, and would pass for evidence of equivalence.
    differences = np.array(
        [a - b for (a, b), flags in zip(pairs, learned, strict=True) if flags.any()]
    )
    counted = len(differences)
    if counted < FEWEST_PAIRS:
        reason = "too few seeds" if len(pairs) < FEWEST_PAIRS else "too few learned"
        mean = float(differences.mean()) if counted else None
        return Judgement("inconclusive", counted, mean, reason=reason)
    low, high = interval = interval_of_mean(differences)
    found = counted, float(differences.mean()), interval
    if low > problem.margin or high < -problem.margin:
        return Judgement("sensitive", *found)
    if low < -problem.margin or high > problem.margin:
        return Judgement("inconclusive", *found)
    if (learned.mean(axis=0) <= 0.5).any():
        return Judgement("inconclusive", *found, reason="too few learned")
    return Judgement("insensitive", *found)
