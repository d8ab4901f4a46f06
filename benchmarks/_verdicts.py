"""From paired seeds to an interval, and from an interval to a verdict on a claim."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np
from scipy import stats

from clipenvs._checks import Array

from ._report import Badge

CONFIDENCE = 0.95
POWER = 0.95
FEWEST_SEEDS = 5  # with fewer, even the whole range of a sample misses its centre too often
TRIMMED = 0.25  # from each end
_RESAMPLES = 20_000


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    INCONCLUSIVE = "inconclusive"

    @classmethod
    def of(cls, *, holds: bool, fails: bool) -> "Verdict":
        return cls.HOLDS if holds else cls.FAILS if fails else cls.INCONCLUSIVE

    def badge(self, text: str = "") -> Badge:
        return Badge(
            text or self.value, {"HOLDS": "green", "FAILS": "red"}.get(self.name, "yellow")
        )


@dataclass(frozen=True)
class Interval:
    """An estimate and its confidence interval, which is unbounded if there are too few seeds."""

    value: float
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of_median(cls, gaps: Array) -> Self:
        """The sign test's, which assumes no distribution: a stuck run is a wild outlier.

        It takes six seeds.
        """
        ends = np.array(stats.quantile_test(gaps).confidence_interval(CONFIDENCE), dtype=np.float64)
        low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
        return cls(float(np.median(gaps)), float(low), float(high))

    @classmethod
    def of_difference(cls, first: Array, second: Array) -> Self:
        """Of interquartile means, by the expanded percentile bootstrap, resampling pairs.

        The plain one is too narrow for a handful of seeds, which would favour both verdicts over
        "inconclusive". This one widens the percentiles as Student's t widens a normal interval.
        """
        n, difference = len(first), float(_difference(first, second))
        if n < FEWEST_SEEDS:
            return cls(difference)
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
        return cls(difference, float(low), float(high))

    @classmethod
    def of_resamples(cls, draws: Array) -> Self:
        """From a figure for the sample itself, followed by one for each resample of it."""
        tail = (1 - CONFIDENCE) / 2
        return cls(float(draws[0]), *np.quantile(draws[1:], [tail, 1 - tail]).tolist())

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.low)


def interquartile_mean(sample: Array, axis: int = -1) -> Array:
    """The mean of the middle half, which a few failed runs cannot swamp."""
    return np.asarray(stats.trim_mean(sample, TRIMMED, axis=axis))


def _difference(first: Array, second: Array, axis: int = -1) -> Array:
    return interquartile_mean(first, axis) - interquartile_mean(second, axis)


def equivalence(
    gap: Interval, margin: float, *, both_learned: bool = True, either_learned: bool = True
) -> Verdict:
    """On the claim that two arms differ by at most `margin`. Two failures show nothing."""
    return Verdict.of(
        holds=both_learned and -margin <= gap.low and gap.high <= margin,
        fails=either_learned and (gap.low > margin or gap.high < -margin),
    )


def seeds_needed(pilot: Array, margin: float) -> int:
    """The pairs that decide `equivalence` with probability `POWER`, at a gap of margin / 4.

    `pilot` holds final figures from both arms, unlabelled. The arms are taken to be independent,
    which errs towards more seeds. A trimmed mean's variance is the winsorised sample's, over the
    square of the share that is kept.
    """
    winsorised = np.clip(pilot, *np.quantile(pilot, [TRIMMED, 1 - TRIMMED]))
    variance = 2 * np.var(winsorised, ddof=1) / (1 - 2 * TRIMMED) ** 2
    reach = stats.norm.ppf((1 + CONFIDENCE) / 2) + stats.norm.ppf(POWER)
    return math.ceil(float(variance * (reach / (0.75 * margin)) ** 2))
