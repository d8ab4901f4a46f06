"""The rule for each kind of claim in the paper. A rule's wording stands beside its code."""

import math

from clipenvs._checks import Array

from .._verdicts import CONFIDENCE, FEWEST_SEEDS, Interval, Verdict, equivalence

EXACT = 1e-9
NEGLIGIBLE = 2.0  # percentage points of excess cost
STALLED = 0.1  # a relative rise in duration
SHRUNK = 1 / 3  # about halfway, on a log scale, from the tenth that dt falls to and the whole

EVERY_HEADING = (
    f"Holds if it is so at every heading, while the clipped gradient is within {EXACT:g} of the "
    "closed form. Otherwise it does not hold."
)


def at_every_heading(share: float, clipped_error: float) -> Verdict:
    return Verdict.of(holds=share == 1 and clipped_error < EXACT, fails=True)


SHRINKS = (
    f"Holds if at every policy the {CONFIDENCE:.0%} interval of the share that is left lies below "
    f"{SHRUNK:.0%}, and does not hold if at any it lies above."
)
PERSISTS = (
    f"Holds if at every policy the {CONFIDENCE:.0%} interval of the share that is left lies above "
    f"{SHRUNK:.0%}, and does not hold if at any it lies below."
)


def shrinks(lows: Array, highs: Array) -> Verdict:
    return Verdict.of(holds=bool((highs < SHRUNK).all()), fails=bool((lows > SHRUNK).any()))


def persists(lows: Array, highs: Array) -> Verdict:
    return Verdict.of(holds=bool((lows > SHRUNK).all()), fails=bool((highs < SHRUNK).any()))


ADVANTAGE = (
    f"Holds if the {CONFIDENCE:.0%} interval of the gap lies above zero, and does not hold if no "
    "part of it does."
)


def advantage(gap: Interval) -> Verdict:
    return Verdict.of(holds=gap.low > 0, fails=gap.high <= 0)


NO_EFFECT = (
    f"Holds if the {CONFIDENCE:.0%} interval of the gap lies within {NEGLIGIBLE:g} points of zero, "
    "and does not hold if it lies wholly outside. Two failures would also look alike, so it holds "
    "only if both medians have less than half the excess of free fall."
)


def no_effect(gap: Interval, *, both_learned: bool) -> Verdict:
    # A gap of the margin itself is not negligible.
    return equivalence(gap, math.nextafter(NEGLIGIBLE, 0), both_learned=both_learned)


CONSISTENT = (
    "Holds if at least four seeds in five solve it. Does not hold if fewer than half do and "
    f"learning has stalled: the mean duration rises by under {STALLED:.0%} in training's second "
    "half. The paper's text sets no limit on the iterations."
)


def consistent(solved: int, seeds: int, late_rise: float) -> Verdict:
    if seeds < FEWEST_SEEDS:
        return Verdict.INCONCLUSIVE
    return Verdict.of(
        holds=5 * solved >= 4 * seeds, fails=2 * solved < seeds and late_rise < STALLED
    )


NEVER = "Holds if no seed solves it, and does not hold if any does."


def never(solved: int, seeds: int) -> Verdict:
    return Verdict.of(holds=solved == 0 and seeds >= FEWEST_SEEDS, fails=solved > 0)
