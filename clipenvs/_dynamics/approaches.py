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


class Parabola(NamedTuple):
    """Through a step's start, first velocity and end. For Euler it is the path itself."""

    start: Sequence[Node]
    first: list[Node]  # velocity, for each share of the step that was taken
    bend: list[Node]

    @classmethod
    def of(
        cls,
        physics: Physics,
        x: Sequence[Node],
        u: Sequence[Node],
        end: Sequence[Node],
        fraction: Node,
    ) -> "Parabola":
        chord = [after - before for before, after in zip(x, end, strict=True)]
        if physics.integrator == "euler" and not physics.has_surfaces:
            return cls(x, chord, [ZERO] * len(x))
        first = [fraction * each for each in velocity(physics, x, u)]
        return cls(x, first, [whole - v for whole, v in zip(chord, first, strict=True)])

    def point(self, s: Node) -> list[Node]:
        return [x + s * (v + s * b) for x, v, b in zip(*self, strict=True)]

    def heading(self, s: Node) -> list[Node]:
        return [v + 2 * s * b for v, b in zip(self.first, self.bend, strict=True)]


def velocity(physics: Physics, x: Sequence[Node], u: Sequence[Node]) -> list[Node]:
    """How far a whole step would carry the state, at its rate at `x`."""
    return [rate * physics.dt for rate in Path(physics, x, u, Regime.at(physics, x)).rates(x)[:-1]]


def approaches(
    physics: Physics, x: Sequence[Node], u: Sequence[Node], end: Sequence[Node], fraction: Node
) -> list[Approach]:
    """For each boundary, along the step's `Parabola`."""
    path = Parabola.of(physics, x, u, end, fraction)

    def approach(height: Traced) -> Approach:
        def slope(s: Node) -> Node:
            point, heading = ([*map(held, each)] for each in (path.point(s), path.heading(s)))
            return values_and_slopes(height, point, heading)[1][0]

        def bisect(early: Node, late: Node) -> list[Node]:
            middle = (early + late) / 2
            is_early = slope(middle) < 0
            bracket = [where(is_early, middle, early), where(is_early, late, middle)]
            return [late - early > _NARROWEST, *bracket]

        starts_falling, last = slope(ZERO) < 0, slope(ZERO + 1)
        dips = starts_falling & (last >= 0)
        early, late = repeat(bisect, dips, 0.0, 1.0)
        share = held(where(dips, (early + late) / 2, 1.0))
        state = [where(dips, a, b) for a, b in zip(path.point(share), end, strict=True)]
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
