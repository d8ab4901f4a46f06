"""Reaches a boundary or surface past which the dynamics or the cost are NaN, as sqrt(h) is.

RK4's stages look past the end of the path, so no single stride gets there. A step that meets such
a NaN is taken in ever shorter strides, each of which covers part of the way that is left.
"""

from math import inf, log
from typing import NamedTuple

from .._compiler.graph import (
    ZERO,
    Node,
    apply,
    argmin,
    held,
    is_finite,
    maximum,
    minimum,
    node,
    power,
    total,
    where,
    with_derivative_of,
)
from .crossing import Crossing, find_crossing
from .path import Path
from .physics import gradient
from .roughness import is_rough

_MOST_STRIDES = 300  # then the NaN is taken to be real
_FAILED_STRIDE = 10  # what one counts for, since it takes a long search
_SHARE = 0.7  # of the way to the nearest surface, at most
_MARGIN = 4  # hairs short of a surface at which it counts as met


class Pace(NamedTuple):
    longest: Node = node(inf)  # stride, as a fraction of the step. Finite once a NaN has been met
    strides: Node = ZERO


def stride(path: Path, left: Node, pace: Pace) -> tuple[Crossing, Node, Pace]:
    """The next stride's crossing and span, of the `left` of the step, and the pace after it.

    A stride that would meet a NaN has no span, and is tried again shorter.
    """
    physics, is_creeping = path.physics, pace.longest < inf
    velocity = [rate * physics.dt for rate in path.rates(path.start)[:-1]]
    # The way has its derivative, so that the strides, and with them their errors, change smoothly.
    x = [with_derivative_of(value, value) for value in path.start]
    heights = path.heights(x)
    slopes = [_slope(height, x, velocity) for height in heights]
    ways = [where(v < 0, h / -v, inf) for h, v in zip(heights, slopes, strict=True)]
    for index, height in enumerate(physics.all_heights):
        if is_rough(height, len(x)):
            ways[index] /= _overstatement(path, index, ways[index], velocity)
    way, _ = argmin(ways)
    span = where(
        is_creeping, minimum(left, minimum(_SHARE * maximum(way, 0.0), pace.longest)), left
    )
    margins = [
        where(is_creeping & (slope < 0), _MARGIN * physics.hair_of(height, path.start), 0.0)
        for height, slope in zip(physics.all_heights, slopes, strict=True)
    ]
    crossing = find_crossing(path.with_margins(margins), span)

    # A little further, or rounding would decide the fate of a stage that is on the surface.
    further = 1 + physics.precision.noticeable
    state, cost = path.after(where(crossing.exists, crossing.fraction, span) * further, ZERO)
    is_sound = is_finite(total([*state, cost])) | (pace.strides >= _MOST_STRIDES)
    longest = where(is_sound, 2 * pace.longest, _rounded_down(span / 2))
    strides = pace.strides + where(is_sound, is_creeping, _FAILED_STRIDE)
    longest = where((is_sound & crossing.exists) | (strides >= _MOST_STRIDES), inf, longest)
    crossing = crossing._replace(exists=crossing.exists & is_sound)
    return crossing, where(is_sound, span, 0.0), Pace(longest, strides)


def _slope(height: Node, x: list[Node], velocity: list[Node]) -> Node:
    return total(map(Node.__mul__, gradient(height, x), velocity))


def _overstatement(path: Path, index: int, way: Node, velocity: list[Node]) -> Node:
    """How many times too far the tangent of a height puts its zero: 2 for a square root.

    That is the rate at which the tangent's `way` falls along the path.
    """
    ahead = where(way < inf, way / 32, 0.0)
    x = [held(value + ahead * rate) for value, rate in zip(path.start, velocity, strict=True)]
    height = path.heights(x)[index]
    rate = (way + height / _slope(height, x, velocity)) / ahead
    return held(where((rate > 1) & (rate < 64), _rounded_down(1.5 * rate), 1.0))


def _rounded_down(length: Node) -> Node:
    """To a power of 2, which a small change of the start leaves as it is."""
    return power(2.0, apply("floor", apply("log", maximum(length, 1e-300)) / log(2) + 1e-9))
