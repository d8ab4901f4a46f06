"""Crossings at which a height has a kink, an infinite slope or a jump.

There the height's own slope says nothing of the surface. So the surface is read from two points of
the path that lie just either side of it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .._compiler.graph import (
    FALSE,
    ZERO,
    Node,
    any_of,
    equal,
    held,
    in_order,
    is_finite,
    number,
    repeat,
    select,
    total,
    variables,
    where,
)
from .._compiler.tables import is_search
from .._compiler.tracing.trace import Traced
from .path import Path
from .physics import gradient
from .roughness import is_rough

_COMPARISONS = ("less", "less_equal")


class Kink(NamedTuple):
    exists: Node
    normal: list[Node]  # of the surface, to any scale
    delay: Node  # from the root to the point, on the proper side, where the state belongs


class _Break(NamedTuple):
    """A surface on which an operation changes branch, and so may make a height jump."""

    branch: Node
    height: Node


def has_breaks(height: Traced, size: int) -> bool:
    return bool(_breaks(height, variables(size)))


def _breaks(height: Traced, x: Sequence[Node]) -> list[_Break]:
    """Each comes before those that it could set off."""
    found = []
    for each in in_order(height(x), known=set(x)):
        if each.op == "floor":
            found.append(_Break(each, each.args[0]))
        elif is_search(each):
            found.append(_Break(each, each.args[0].args[0]))
        elif each.op in _COMPARISONS:
            found.append(_Break(number(each), each.args[0] - each.args[1]))
        elif each.op == "arctan2":
            found.append(_Break(number(each.args[0] < 0), each.args[0]))
    return found


def kink_at(
    path: Path, exists: Node, which: Node, state: Sequence[Node], velocity: Sequence[Node]
) -> Kink:
    """What is needed, if the height `which` is not smooth where the path crosses it at `state`."""
    physics, x = path.physics, variables(len(state))
    rough = {
        index: height
        for index, height in enumerate(physics.all_heights)
        if is_rough(height, len(x))
    }
    if not rough:
        return Kink(FALSE, [ZERO] * len(x), ZERO)
    is_suspect = exists & any_of(equal(which, index) for index in rough)
    narrowest, widest = physics.precision.narrowest, physics.precision.widest

    def point(offset: Node) -> list[Node]:
        return [held(value + offset * rate) for value, rate in zip(state, velocity, strict=True)]

    def broken(before: list[Node], after: list[Node]) -> list[tuple[Node, Node]]:
        """Whether each break lies between the points, and its height at the first."""
        return [
            (equal(which, index) & ~equal(first.branch, second.branch), first.height)
            for index, height in rough.items()
            for first, second in zip(_breaks(height, before), _breaks(height, after), strict=True)
        ]

    def is_past(offset: Node) -> Node:
        return select(which, path.are_crossed(path.heights(point(offset))))

    def is_over(start: Node, offset: Node) -> Node:
        return is_past(offset) | any_of(flips for flips, _ in broken(point(start), point(offset)))

    def widen(width: Node, _: Node) -> list[Node]:
        spans = ~is_past(-width) & is_over(-width, width)
        return [~spans & (width < widest), where(spans, width, 4 * width), spans]

    def bisect(early: Node, late: Node) -> list[Node]:
        middle = (early + late) / 2
        is_late = is_over(early, middle)
        return [
            late - early > narrowest,
            where(is_late, early, middle),
            where(is_late, middle, late),
        ]

    def read(at: list[Node]) -> tuple[Node, list[Node], Node]:
        height = select(which, path.heights(at))
        normal = gradient(height, at)
        return height, normal, total(map(Node.__mul__, normal, velocity))

    width, is_spanned = repeat(widen, is_suspect, narrowest, False)
    early, late = repeat(bisect, is_spanned & (width > narrowest), -width, width)
    early, late = early - narrowest, late + narrowest
    before, here, after = point(early), point(ZERO), point(late)
    near, near_normal, near_slope = read(before)
    height, own_normal, slope = read(here)
    far, far_normal, far_slope = read(after)

    breaks = broken(before, after)
    break_height = ZERO
    for flips, each in reversed(breaks):
        break_height = where(flips, each, break_height)
    break_normal = gradient(break_height, before)
    is_steep = abs(near - far) > 1e3 * (late - early) * (abs(near_slope) + abs(far_slope))
    is_jump = is_steep & any_of(flips for flips, _ in breaks)
    normal = [
        held(where(is_spanned, where(is_jump, of_break, where(near_slope < 0, a, b)), 0.0))
        for of_break, a, b in zip(break_normal, near_normal, far_normal, strict=True)
    ]
    mismatch = total(abs(a - b) for a, b in zip(own_normal, normal, strict=True))
    is_kink = is_jump | ~(mismatch <= physics.precision.noticeable * total(map(abs, normal)))
    # A path that starts deep past a surface, as a jump in its height can leave it, stays put.
    is_deep = abs(height) > widest * abs(slope) + 1e3 * physics.hair(own_normal, here)

    is_boundary = which < len(physics.boundaries)
    is_reset = which >= len(physics.boundaries) + len(physics.switches)
    # A height may be NaN past a zero that is never passed. Any other NaN is left to be an error.
    has_ended = (is_boundary | is_reset) & (near <= 1e3 * (late - early) * abs(near_slope))
    is_kink &= is_finite(far) | has_ended
    offset = where(is_spanned, where(is_reset | ~is_finite(far), early, late), 0.0)
    return Kink(is_suspect & where(is_spanned, is_kink, is_deep), normal, held(offset))
