"""Reaches a boundary or surface past which the dynamics or the cost are NaN, as sqrt(h) is.

RK4's stages look past the end of the path, so no single stride gets there. A step that meets such
a NaN is taken in ever shorter strides, each of which covers part of the way that is left.
"""

from math import inf, log
from typing import NamedTuple

from .._compiler.derivatives import jacobian
from .._compiler.graph import (
    ZERO,
    Node,
    apply,
    argmin,
    in_order,
    is_finite,
    maximum,
    minimum,
    node,
    power,
    total,
    variables,
    where,
    with_derivative_of,
)
from .crossing import Crossing, find_crossing
from .path import Path
from .physics import Physics

_PARTIAL = {"sqrt", "log", "log1p", "power", "arcsin", "arccos", "arccosh", "arctanh"}
_MOST_STRIDES = 300  # then the NaN is taken to be real
_SHARE = 0.7  # of the way to the nearest surface, at most
_MARGIN = 4  # hairs short of a surface at which it counts as met


class Pace(NamedTuple):
    longest: Node = node(inf)  # stride, as a fraction of the step. Finite once a NaN has been met
    strides: Node = ZERO


def may_need_to_creep(physics: Physics) -> bool:
    """Whether a stage can be NaN. That spares most Systems the code, drag by a norm included."""
    x, u = variables(len(physics.magnitudes)), variables(len(physics.action_bounds))
    varying, not_negative = set(x), set[Node]()
    for each in in_order(output for rate in physics.all_rates for output in rate(x, u)):
        if not varying.isdisjoint(each.args):
            varying.add(each)
        is_partial = each.op in _PARTIAL and each.args[0] in varying
        if is_partial and (each.op.startswith("arc") or each.args[0] not in not_negative):
            return physics.integrator != "euler"
        if (
            each.op in ("fabs", "exp", "sqrt", "cosh")
            or (each.op == "constant" and each.value >= 0)
            or (each.op == "multiply" and each.args[0] is each.args[1])
            or (each.op in ("add", "multiply", "divide") and not_negative.issuperset(each.args))
        ):
            not_negative.add(each)
    return False


def stride(path: Path, left: Node, pace: Pace) -> tuple[Crossing, Node, Pace]:
    """The next stride's crossing and span, of the `left` of the step, and the pace after it.

    A stride that would meet a NaN has no span, and is tried again shorter.
    """
    physics, is_creeping = path.physics, pace.longest < inf
    velocity = [rate * physics.dt for rate in path.rates(path.start)[:-1]]
    # The way has its derivative, so that the strides, and with them their errors, change smoothly.
    x = [with_derivative_of(value, value) for value in path.start]
    heights = path.heights(x)
    slopes = [total(map(Node.__mul__, normal, velocity)) for normal in jacobian(heights, x)]
    way, _ = argmin([where(v < 0, h / -v, inf) for h, v in zip(heights, slopes, strict=True)])
    span = where(
        is_creeping, minimum(left, minimum(_SHARE * maximum(way, 0.0), pace.longest)), left
    )
    margins = [
        where(is_creeping & (slope < 0), _MARGIN * physics.hair_of(height, path.start), 0.0)
        for height, slope in zip(physics.all_heights, slopes, strict=True)
    ]
    crossing = find_crossing(path.with_margins(margins), span)

    # A little further, or rounding would decide the fate of a stage that is on the surface.
    state, cost = path.after(where(crossing.exists, crossing.fraction, span) * (1 + 1e-6), ZERO)
    is_sound = is_finite(total([*state, cost])) | (pace.strides >= _MOST_STRIDES)
    longest = where(is_sound, 2 * pace.longest, _rounded_down(span / 2))
    strides = pace.strides + is_creeping
    longest = where((is_sound & crossing.exists) | (strides >= _MOST_STRIDES), inf, longest)
    crossing = crossing._replace(exists=crossing.exists & is_sound)
    return crossing, where(is_sound, span, 0.0), Pace(longest, strides)


def _rounded_down(length: Node) -> Node:
    """To a power of 2, which a small change of the start leaves as it is."""
    return power(2.0, apply("floor", apply("log", maximum(length, 1e-300)) / log(2) + 1e-9))
