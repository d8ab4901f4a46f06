"""Brackets the first point of a chord that is on or past a boundary, to within rounding.

It is the walk of `_dynamics/crossing.py` with secants for tangents, which costs no derivative of
the user's function. Past two points, a convex height lies above their secant. So a walk that stops
at each secant's root cannot stride over a convex region, however thin.
"""

from math import inf
from typing import NamedTuple

from .._dynamics.crossing import PIECES
from .chord import Chord
from .framework import Array

_FIRST_STRIDE = 2.0**-10
_GROWTH = 128  # from one stride to the next. A short one may have seen only rounding, and no slope
_SECANTS, _SECANTS_IN_BRACKET = 48, 8  # then whole pieces and bisection, which always finish


class Search(NamedTuple):
    goes_on: Array
    clear: Array  # the furthest fraction known to be inside
    past: Array  # the nearest known not to be, or infinity
    past_heights: Array
    last: Array
    last_heights: Array
    next: Array
    secants_left: Array


def first_crossing(chord: Chord) -> Search:
    framework, heights = chord.framework, chord.first_heights
    zeros = framework.xp.zeros_like(heights[..., 0])
    # No two are the same array, which torch.while_loop would refuse.
    now = Search(
        goes_on=~chord.has_ended,
        clear=zeros + 0,
        past=zeros + inf,
        past_heights=heights + 0,
        last=zeros + 0,
        last_heights=heights + 0,
        next=zeros + _FIRST_STRIDE,
        secants_left=zeros + _SECANTS,
    )
    if framework.any_now(now.goes_on):
        now = _past_the_clear_pieces(chord, now)
    # Where it can, Python runs the loop, since the framework's own would be compiled at every call.
    while goes_on := framework.any_now(now.goes_on):
        now = _advanced(chord, now)
    if goes_on is None:
        return Search(*framework.repeat(lambda *each: _advanced(chord, Search(*each)), now))
    return now


def _past_the_clear_pieces(chord: Chord, first: Search) -> Search:
    """The walk's first whole pieces, all at once. Uncompiled, each operation has a fixed cost."""
    xp, zeros = chord.framework.xp, first.clear
    stops = [0.0, *(_FIRST_STRIDE + piece / PIECES for piece in range(PIECES)), 1.0]
    fractions = xp.stack([zeros + stop for stop in stops])
    heights = chord.framework.held(
        xp.stack([chord.first_heights, *map(chord.heights_at, stops[1:])])
    )
    strides = (fractions[1:] - fractions[:-1])[..., None]
    foreseen = heights[1:-1] + (heights[1:-1] - heights[:-2]) * (strides[1:] / strides[:-1])
    is_in_doubt = ~((heights[1:-1] > 0) & (heights[2:] > 0) & (foreseen > 0)).all(-1)
    is_passed = is_in_doubt.cumsum(0) == 0
    is_clear = first.goes_on & is_passed[-1]

    last = xp.amax(xp.where(is_passed, fractions[1:-1], 0), 0)
    return first._replace(
        goes_on=first.goes_on & ~is_clear,
        clear=xp.where(is_clear, 1, last),
        last=last,
        last_heights=xp.where((fractions == last)[..., None], heights, 0).sum(0),
        next=xp.amin(xp.where(fractions > last, fractions, 1), 0),
    )


def _advanced(chord: Chord, now: Search) -> Search:
    xp, s = chord.framework.xp, now.next
    tolerance = 2 * xp.finfo(s.dtype).eps
    heights = chord.framework.held(chord.heights(chord.at(s)))
    is_clear = (heights > 0).all(-1)
    is_past = now.goes_on & ~is_clear
    clear, past = xp.where(now.goes_on & is_clear, s, now.clear), xp.where(is_past, s, now.past)
    is_bracketed, width, stride = past < inf, past - clear, s - now.last

    slopes = (heights - now.last_heights) / stride[..., None]
    to_root = xp.amin(xp.where((slopes < 0) & (slopes > -inf), -heights / slopes, inf), -1)
    is_trusted = now.secants_left > 0
    walk = xp.where(is_trusted, xp.minimum(to_root, _GROWTH * stride), inf)
    walk = xp.clip(s + xp.clip(walk, tolerance, 1 / PIECES), None, 1.0)

    inward = xp.where(is_clear, to_root, -to_root)  # s is one end of the bracket
    inward = xp.where((inward >= 0) & (inward < width), inward, 8 * abs(stride))
    inward = xp.where(is_trusted & (inward < width), inward, width / 2)
    inward = xp.minimum(xp.clip(inward, tolerance, None), width - tolerance)

    left = xp.where(
        is_bracketed, xp.clip(now.secants_left, None, _SECANTS_IN_BRACKET), now.secants_left
    )
    goes_on = now.goes_on & (width > 2 * tolerance) & (clear < 1)
    onward = xp.where(is_bracketed, xp.where(is_clear, s + inward, s - inward), walk)
    return Search(
        goes_on=goes_on,
        clear=clear,
        past=past,
        past_heights=xp.where(is_past[..., None], heights, now.past_heights),
        last=s + 0,
        last_heights=heights + 0,
        next=xp.where(goes_on, onward, s),
        secants_left=left - 1,
    )
