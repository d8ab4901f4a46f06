"""Finds where a path first meets a boundary or a surface, as a fraction of the step."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from .._compiler.derivatives import values_and_slopes
from .._compiler.graph import (
    ZERO,
    Node,
    Scalar,
    any_of,
    argmin,
    equal,
    held,
    in_order,
    maximum,
    minimum,
    repeat,
    select,
    total,
    variables,
    where,
    with_derivative_of,
)
from .kinks import has_breaks, kink_at
from .path import Path
from .physics import gradient

PIECES = 8  # a step is searched in this many pieces, so as not to stride over a thin region
_MOST_ITERATIONS = 200


class Crossing(NamedTuple):
    exists: Node
    fraction: Node
    which: Node  # an index into Path.heights


class Arrival(NamedTuple):
    fraction: Node
    state: list[Node]
    cost: Node
    is_settled: Node  # on its proper side of the surface already


def may_cross(path: Path, end: Sequence[Node]) -> Node:
    """A cheap test that spares an ordinary step the search.

    It follows the parabola through the step's start, first velocity and end, which for Euler is the
    path itself. A convex height lies above its tangent and a concave one above its chord, so a
    piece is clear if the height is positive at both its ends and its first tangent stays so.
    """
    flat = _are_flat(path)
    doubts = path.are_crossed(path.heights(end))
    for index, boundary in enumerate(path.physics.boundaries.values()):
        if index not in path.physics.departures:
            doubts[index] = path.physics.is_near(boundary, end)
    if _is_linear(path):
        return any_of(doubts)
    velocity = [rate * path.physics.dt for rate in path.rates(path.start)[:-1]]
    is_straight = path.physics.integrator == "euler"
    parabola = [
        (x, v, ZERO if is_straight else y - x - v)
        for x, v, y in zip(path.start, velocity, end, strict=True)
    ]
    for piece in range(PIECES):
        s = piece / PIECES
        point = [x + s * v + s * s * bend for x, v, bend in parabola]
        heading = [v + 2 * s * bend for _, v, bend in parabola]
        heights, slopes = values_and_slopes(path.heights, point, heading)
        for height, slope, is_flat in zip(heights, slopes, flat, strict=True):
            if not is_flat:
                doubts.append(height + minimum(slope, 0.0) / PIECES <= 0)
            elif piece == 0:
                doubts.append(height + slope <= 0)
    return any_of(doubts)


def find_crossing(path: Path, span: Node) -> Crossing:
    """The first crossing within `span`. It is given its derivative by `follow`."""
    exists, root, which = (_solve_linear if _is_linear(path) else _search)(path, span)
    return Crossing(exists, held(root), held(which))


def follow(path: Path, crossing: Crossing, span: Node, cost: Node) -> Arrival:
    """Follow the path to the crossing, or for all of `span` if there is none.

    The fraction s solves height(path(s)) = 0, so by the implicit function theorem
    ds = -d(height at fixed s) / slope. Whatever is read at s then moves by its own slope times ds,
    which spares differentiating the integrator a second time. For Euler and a flat boundary, this
    gives the derivatives in the paper's equations 15 to 22.
    """
    exists, root, which = crossing

    def read_at(s: list[Node]) -> list[Node]:
        state, paid = path.after(s[0], cost)
        return [*state, paid, select(which, path.heights(state))]

    (*values, height), (*rates, slope) = values_and_slopes(
        read_at, [where(exists, root, span)], [1.0]
    )
    kink = kink_at(path, exists, which, values[:-1], [held(rate) for rate in rates[:-1]])
    height = where(kink.exists, total(map(Node.__mul__, kink.normal, values)), height)
    slope = where(kink.exists, total(map(Node.__mul__, kink.normal, rates)), slope)
    root = where(kink.exists, maximum(minimum(root + kink.delay, span), 0.0), root)
    values = [
        where(kink.exists, v + held(kink.delay * r), v) for v, r in zip(values, rates, strict=True)
    ]
    # A path that only grazes the surface has no finite derivative.
    sensitivity = held(where(equal(slope, 0.0), 0.0, -1.0 / slope))
    fraction = where(exists, with_derivative_of(root, sensitivity * height), span)
    *state, cost = (
        with_derivative_of(value, value + held(rate) * fraction)
        for value, rate in zip(values, rates, strict=True)
    )
    return Arrival(fraction, state, cost, kink.exists)


def _are_flat(path: Path) -> list[bool]:
    x = variables(len(path.start))
    return [
        not has_breaks(traced, len(x)) and set(x).isdisjoint(in_order(gradient(height, x)))
        for height, traced in zip(path.heights(x), path.physics.all_heights, strict=True)
    ]


def _is_linear(path: Path) -> bool:
    return path.physics.integrator == "euler" and all(_are_flat(path))


def _along(path: Path, s: Scalar) -> tuple[list[Node], list[Node]]:
    """Each height after the fraction `s`, and its derivative with respect to `s`."""
    return values_and_slopes(lambda at: path.heights(path.after(at[0], ZERO)[0]), [s], [1.0])


def _solve_linear(path: Path, span: Node) -> Crossing:
    """The paper's equation 11: a straight line meets a plane at -height / slope."""
    crossed = path.are_crossed(path.heights(path.after(span, ZERO)[0]))
    _, slopes = _along(path, 0.0)
    roots = [
        where(is_crossed, where(slope < 0, height / -slope, 0.0), inf)
        for is_crossed, height, slope in zip(crossed, path.heights(path.start), slopes, strict=True)
    ]
    root, which = argmin(roots)
    return Crossing(any_of(crossed), maximum(minimum(root, span), 0.0), which)


def _search(path: Path, span: Node) -> Crossing:
    """Newton's method from the start of the path, which walks on a piece at a time.

    Once it has seen a point past a surface, the root lies between `clear` and `past`, and a Newton
    step that would leave that bracket becomes a bisection.
    """
    precision = path.physics.precision

    def iterate(
        s: Node, clear: Node, past: Node, which: Node, count: Node, _: Node
    ) -> list[Scalar]:
        heights, slopes = _along(path, s)
        crossed = path.are_crossed(heights)
        newton, nearest = argmin(
            [
                where((slope < 0) & equal(h, h), s - h / slope, where(is_crossed, -inf, inf))
                for h, slope, is_crossed in zip(heights, slopes, crossed, strict=True)
            ]
        )
        is_past = any_of(crossed)
        clear, past = where(is_past, clear, s), where(is_past, s, past)
        is_bracketed = past < inf
        is_short = abs(newton - s) <= precision.last_newton_step
        has_converged = is_short & (is_bracketed | (newton < span))
        is_spent = (count >= _MOST_ITERATIONS) | where(
            is_bracketed, past - clear <= precision.last_bracket, s >= span
        )
        onward = where(
            is_bracketed,
            where((clear < newton) & (newton < past), newton, (clear + past) / 2),
            minimum(minimum(s + 1 / PIECES, span), newton),
        )
        root = minimum(where(has_converged, maximum(newton, 0.0), past), span)
        is_done = has_converged | is_spent
        which = where(is_past | has_converged, nearest, which)
        exists = has_converged | is_bracketed
        return [~is_done, where(is_done, root, onward), clear, past, which, count + 1, exists]

    root, _, _, which, _, exists = repeat(iterate, True, 0.0, 0.0, inf, 0.0, 0.0, False)
    return Crossing(exists, root, which)
