"""Stops a step on the first boundary that its chord meets, with the derivatives of that point."""

from collections.abc import Callable
from math import inf, nan
from typing import Any

from .chord import Chord
from .framework import Array, Framework
from .search import first_crossing

_EXACT_ORDERS = 2  # of the fraction's derivatives


def clip_chord(
    framework: Framework, before: Any, after: Any, heights: Callable[[Any], Array]
) -> tuple[Any, Array, Array]:
    xp, chord = framework.xp, Chord(framework, before, after, heights)
    found = first_crossing(chord)
    meets = found.past < inf
    if framework.any_now(meets) is False:
        # The fraction stays in the framework's graph, so that its derivative is zero and no error.
        level = _heights(chord, found.clear, is_moved=~meets, is_read=meets).sum(-1)
        return chord.tree(chord.end), xp.where(meets, level, found.clear), chord.has_ended
    is_broken = meets & (found.clear == 0) & ~chord.is_finite()
    is_short = meets & ~is_broken

    # It rests on the far side, where it reads as ended, unless a height is NaN there.
    end = xp.where(xp.isnan(found.past_heights).any(-1), found.clear, found.past)
    are_met = ~(found.past_heights > 0)
    is_first = are_met & (are_met.cumsum(-1) == 1)
    fraction = xp.where(is_short, end, found.clear) + _shift(chord, found.clear, is_short, is_first)
    state = chord.stopped(is_short, fraction)
    return state, xp.where(is_broken, nan, fraction), meets | chord.has_ended


def _shift(chord: Chord, root: Array, is_short: Array, is_first: Array) -> Array:
    """Zero, with the derivatives of the fraction at which the height `is_first` keeps its value.

    By the implicit function theorem, ds = -d(height at fixed s) / slope. That is one step of
    Newton's method, and each further step makes one more order of derivative exact.
    """
    framework, xp, held = chord.framework, chord.framework.xp, chord.framework.held

    def height(shift: Array, is_moved: Array, is_read: Array) -> Array:
        fraction = xp.where(is_moved, root - way_back, root) + shift
        return xp.where(is_first, _heights(chord, fraction, is_moved, is_read), 0).sum(-1)

    def slope(is_moved: Array) -> Array:
        return held(framework.slopes(lambda s: height(s, is_moved, everywhere), shift))

    # A height may have no slope just here: a square root at zero, or another boundary's distance at
    # its centre. Then it is read from a little way back, and a rounding to one side.
    way_back = xp.finfo(root.dtype).eps ** (2 / 3)
    shift, everywhere = xp.zeros_like(root), xp.ones_like(is_short)
    here, nearby = slope(~everywhere), slope(everywhere)
    is_rough = xp.isfinite(nearby) & ~(abs(here - nearby) <= 0.1 * abs(nearby))
    sensitivity = -1 / xp.where(is_rough, nearby, here)
    # A path that only grazes the boundary has no finite derivative.
    has_derivative = is_short & (sensitivity > 0) & (sensitivity < inf)
    sensitivity = xp.where(has_derivative, sensitivity, 0)

    for _ in range(_EXACT_ORDERS):
        level = xp.where(has_derivative, height(shift, is_rough, has_derivative), 0)
        shift = shift + sensitivity * (level - held(level))
    return shift


def _heights(chord: Chord, fraction: Array, is_moved: Array, is_read: Array) -> Array:
    """Rows that are moved lie one rounding off the chord. Only those read have a derivative."""
    framework = chord.framework

    def heights() -> Array:
        point = list(chord.at(fraction))
        for index, leaf in enumerate(point):
            if framework.is_float(leaf):
                epsilon = framework.xp.finfo(leaf.dtype).eps
                moved = leaf + epsilon * (abs(framework.held(leaf)) + epsilon)
                leaf = chord.choose(is_moved, moved, leaf)
                # Zero times an infinite slope is NaN, so other rows are cut off on the way in.
                point[index] = chord.choose(is_read, leaf, framework.held(leaf))
        return chord.heights(point)

    return framework.as_one_operation(heights)
