"""How measurements become verdicts. A rule's wording stands beside its code."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy.stats import quantile_test

from clipenvs._checks import Array

from .._report import Colour

CONFIDENCE = 0.95
FEWEST_SEEDS = 5
EXACT = 1e-9
NEGLIGIBLE = 2.0  # percentage points of excess cost
STALLED = 0.1  # a relative rise in duration
SHRUNK = 1 / 3  # about halfway, on a log scale, from the tenth that dt falls to and the whole


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    INCONCLUSIVE = "inconclusive"

    @property
    def colour(self) -> Colour:
        return "green" if self is Verdict.HOLDS else "red" if self is Verdict.FAILS else "yellow"


def _verdict(*, holds: bool, fails: bool) -> Verdict:
    return Verdict.HOLDS if holds else Verdict.FAILS if fails else Verdict.INCONCLUSIVE


@dataclass(frozen=True)
class Gap:
    """The median over seeds of unclipped minus clipped, with its confidence interval."""

    median: float
    low: float
    high: float


def paired_gap(clipped: Array, unclipped: Array) -> Gap:
    """The sign test's interval, which assumes no distribution: a stuck run is a wild outlier.

    It is unbounded for fewer than six seeds.
    """
    gaps = unclipped - clipped
    ends = np.array(quantile_test(gaps).confidence_interval(CONFIDENCE), dtype=np.float64)
    low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
    return Gap(float(np.median(gaps)), float(low), float(high))


EVERY_HEADING = (
    f"Holds if it is so at every heading, while the clipped gradient is within {EXACT:g} of the "
    "closed form. Otherwise it does not hold."
)


def at_every_heading(share: float, clipped_error: float) -> Verdict:
    return _verdict(holds=share == 1 and clipped_error < EXACT, fails=True)


SHRINKS = (
    f"Holds if at every policy the {CONFIDENCE:.0%} interval of the share that is left lies below "
    f"{SHRUNK:.0%}, and does not hold if at any it lies above."
)
PERSISTS = (
    f"Holds if at every policy the {CONFIDENCE:.0%} interval of the share that is left lies above "
    f"{SHRUNK:.0%}, and does not hold if at any it lies below."
)


def shrinks(lows: Array, highs: Array) -> Verdict:
    return _verdict(holds=bool((highs < SHRUNK).all()), fails=bool((lows > SHRUNK).any()))


def persists(lows: Array, highs: Array) -> Verdict:
    return _verdict(holds=bool((lows > SHRUNK).all()), fails=bool((highs < SHRUNK).any()))


ADVANTAGE = (
    f"Holds if the {CONFIDENCE:.0%} interval of the gap lies above zero, and does not hold if no "
    "part of it does."
)


def advantage(gap: Gap) -> Verdict:
    return _verdict(holds=gap.low > 0, fails=gap.high <= 0)


NO_EFFECT = (
    f"Holds if the {CONFIDENCE:.0%} interval of the gap lies within {NEGLIGIBLE:g} points of zero, "
    "and does not hold if it lies wholly outside. Two failures would also look alike, so it holds "
    "only if both medians have less than half the excess of free fall."
)


def no_effect(gap: Gap, *, both_learned: bool) -> Verdict:
    is_within = gap.low > -NEGLIGIBLE and gap.high < NEGLIGIBLE
    is_outside = gap.low >= NEGLIGIBLE or gap.high <= -NEGLIGIBLE
    return _verdict(holds=is_within and both_learned, fails=is_outside)


CONSISTENT = (
    "Holds if at least four seeds in five solve it. Does not hold if fewer than half do and "
    f"learning has stalled: the mean duration rises by under {STALLED:.0%} in training's second "
    "half. The paper's text sets no limit on the iterations."
)


def consistent(solved: int, seeds: int, late_rise: float) -> Verdict:
    if seeds < FEWEST_SEEDS:
        return Verdict.INCONCLUSIVE
    return _verdict(holds=5 * solved >= 4 * seeds, fails=2 * solved < seeds and late_rise < STALLED)


NEVER = "Holds if no seed solves it, and does not hold if any does."


def never(solved: int, seeds: int) -> Verdict:
    return _verdict(holds=solved == 0 and seeds >= FEWEST_SEEDS, fails=solved > 0)
