"""How close a step that has been taken came to each boundary."""

from collections.abc import Sequence
from typing import NamedTuple

from .._compiler.derivatives import values_and_slopes
from .._compiler.graph import ZERO, Node, argmin, held, repeat, where
from .._compiler.tracing.trace import Traced
from .path import Path, Regime
from .physics import Physics

_NARROWEST = 2.0**-12  # of a step. The height's error is about its square


class Approach(NamedTuple):
    """Where a height is least: inside the step if it dips there, and otherwise at its end."""

    dips: Node
    starts_falling: Node
    ends_falling: Node
    share: Node  # of the step that was taken
    state: list[Node]


def approaches(
    physics: Physics, x: Sequence[Node], u: Sequence[Node], end: Sequence[Node], fraction: Node
) -> list[Approach]:
    """For each boundary, along the parabola through the step's start, first velocity and end."""
    velocity = chord = [after - before for before, after in zip(x, end, strict=True)]
    bends = [ZERO] * len(x)
    if physics.integrator != "euler" or physics.has_surfaces:
        rates = Path(physics, x, u, Regime.at(physics, x)).rates(x)[:-1]
        velocity = [rate * (fraction * physics.dt) for rate in rates]
        bends = [whole - first for whole, first in zip(chord, velocity, strict=True)]

    def point(s: Node) -> list[Node]:
        return [a + s * (v + s * b) for a, v, b in zip(x, velocity, bends, strict=True)]

    def approach(height: Traced) -> Approach:
        def slope(s: Node) -> Node:
            heading = [held(v + 2 * s * b) for v, b in zip(velocity, bends, strict=True)]
            return values_and_slopes(height, [held(each) for each in point(s)], heading)[1][0]

        def bisect(early: Node, late: Node) -> list[Node]:
            middle = (early + late) / 2
            is_early = slope(middle) < 0
            bracket = [where(is_early, middle, early), where(is_early, late, middle)]
            return [late - early > _NARROWEST, *bracket]

        starts_falling, last = slope(ZERO) < 0, slope(ZERO + 1)
        dips = starts_falling & (last >= 0)
        early, late = repeat(bisect, dips, 0.0, 1.0)
        share = held(where(dips, (early + late) / 2, 1.0))
        state = [where(dips, a, b) for a, b in zip(point(share), end, strict=True)]
        return Approach(dips, starts_falling, last < 0, share, state)

    return [approach(height) for height in physics.boundaries.values()]


def boundary_met(physics: Physics, x: Sequence[Node], end: Sequence[Node]) -> Node:
    """By a step that is known to have ended its episode: the first that its heights reach."""
    before, after = physics.boundary_heights(x), physics.boundary_heights(end)
    pairs = zip(before, after, strict=True)
    # One that has not fallen comes last, as when a step starts within rounding of its boundary.
    return argmin([where(b < a, a / (a - b), where(b >= a, 1e6 * (1 + b), 0.0)) for a, b in pairs])[
        1
    ]
