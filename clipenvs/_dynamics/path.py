"""The motion within one step, between two crossings."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from .._compiler.graph import (
    FALSE,
    TRUE,
    ZERO,
    Node,
    Scalar,
    any_of,
    held,
    minimum,
    node,
    repeat,
    where,
)
from .._compiler.subroutine import outlined
from .clock import without_drift
from .integrators import INTEGRATORS, Rates
from .physics import LEAVING_DEPTH, Physics, TracedJump

MOST_CROSSINGS = 16  # of one surface in one step
_FIRST_LOOK = 4.0**-10  # of a step


class Regime(NamedTuple):
    """What picks the equations of motion between two crossings."""

    is_beyond: list[Node]  # for each switch
    crossings: list[Node]  # of each surface, so far in this step

    @classmethod
    def at(cls, physics: Physics, x: Sequence[Node]) -> "Regime":
        return cls([h < 0 for h in physics.switch_heights(x)], [ZERO] * len(physics.surfaces))


class Path:
    """The motion from `x` under a constant action, in one regime. `u` may end with `Physics.kicks`.

    A surface that has had its most crossings is stuck: it cannot be met again, and the variables
    that it involves are held still. That ends chatter, and lets clocks and the like run on.
    """

    def __init__(
        self, physics: Physics, x: Sequence[Node], u: Sequence[Node], regime: Regime
    ) -> None:
        self.physics, self.start, self.regime, self._u = physics, list(x), regime, u
        self._is_stuck = [count >= MOST_CROSSINGS for count in regime.crossings]
        involved = [surface.involves(len(x)) for surface in physics.surfaces]
        self._is_held = [
            any_of(stuck for stuck, row in zip(self._is_stuck, involved, strict=True) if row[i])
            for i in range(len(x))
        ]
        self._jump_levels = [self._level(jump) for jump in physics.jumps.values()]
        self._margins: Sequence[Node] = [ZERO] * len(physics.all_heights)

    def with_margins(self, margins: Sequence[Node]) -> "Path":
        """The same path, which meets each surface at this height above it."""
        path = copy(self)
        path._margins = margins
        return path

    def _level(self, jump: TracedJump) -> Node:
        """The height at which the jump happens: 0, or that of a start which is already past it.

        So a state that one jump leaves a hair past another, as in a world that wraps around, only
        jumps again if it heads further in. Such a hair is rounding, and has no derivative.
        """
        [height] = jump.height(self.start)
        is_deep = height < -4 * self.physics.hair_of(jump.height, self.start)
        return where(is_deep, height, held(minimum(height, 0.0)))

    @cached_property
    def boundary_levels(self) -> list[Node]:
        """The height at which each boundary ends the episode: 0, unless the path starts on it.

        Then it is a hair lower for a path that leaves, whose return is found like any crossing,
        and a hair higher for one that does not, which so ends at once.
        """
        levels = [ZERO] * len(self.physics.boundaries)
        for index, height in self.physics.departures.items():
            hair = self.physics.hair_of(height, self.start)
            is_on = height(self.start)[0] <= hair
            depth = where(self._leaves(index, is_on, hair), -LEAVING_DEPTH, LEAVING_DEPTH)
            levels[index] = held(where(is_on, depth * hair, 0.0))
        return levels

    def _leaves(self, boundary: int, is_on: Node, hair: Node) -> Node:
        """Whether the first change of height that is more than rounding is a rise.

        It looks ahead by RK4, since an Euler step does not show a rise of second order.
        """
        true = Path(replace(self.physics, integrator="rk4"), self.start, self._u, self.regime)
        first = self.physics.boundary_heights(self.start)[boundary]

        def look(fraction: Node, _: Node) -> list[Node]:
            rise = self.physics.boundary_heights(true.after(fraction, ZERO)[0])[boundary] - first
            return [(abs(rise) <= hair) & (fraction < 1), 4 * fraction, rise > hair]

        return repeat(look, is_on, _FIRST_LOOK, False)[1]

    def rates(self, x: Sequence[Node]) -> list[Node]:
        """dx/dt, and then the cost per unit time."""
        return _rates(self.physics, x, self._u, self.regime.is_beyond, self._is_held)

    def after(self, fraction: Scalar, cost: Node) -> tuple[list[Node], Node]:
        """The state and the running cost after this fraction of a step."""
        physics = self.physics

        def integrated(z: Sequence[Node], h: Sequence[Node], *others: Sequence[Node]) -> list[Node]:
            rates: Rates = lambda z: _rates(physics, z[:-1], *others)  # noqa: E731
            return INTEGRATORS[physics.integrator](rates, z, h[0])

        z, h = [*self.start, cost], [node(fraction * physics.dt)]
        *state, cost = _shared(
            physics, integrated, z, h, self._u, self.regime.is_beyond, self._is_held
        )
        if physics.end_time is not None:
            clock = physics.observed - 1
            state[clock] = without_drift(physics, physics.end_time, state[clock])
        return state, cost

    def boundary_heights(self, x: Sequence[Node]) -> list[Node]:
        pairs = zip(self.physics.boundary_heights(x), self.boundary_levels, strict=True)
        return [height - level for height, level in pairs]

    def heights(self, x: Sequence[Node]) -> list[Node]:
        """Of each boundary, switch and jump, in that order. Positive on the path's own side."""
        switches = zip(self.physics.switch_heights(x), self.regime.is_beyond, strict=True)
        jumps = zip(self.physics.jumps.values(), self._jump_levels, strict=True)
        surfaces = [where(is_beyond, -height, height) for height, is_beyond in switches]
        surfaces += [jump.height(x)[0] - level for jump, level in jumps]
        reachable = map(where, self._is_stuck, [1.0] * len(surfaces), surfaces)
        return list(map(Node.__sub__, [*self.boundary_heights(x), *reachable], self._margins))

    def are_crossed(self, heights: Sequence[Node]) -> list[Node]:
        """Height 0 is past a boundary, but on the near side of a surface. A NaN is past both."""
        physics = self.physics
        zero_counts = (
            [TRUE] * len(physics.boundaries) + self.regime.is_beyond + [FALSE] * len(physics.jumps)
        )
        return [
            ~where(counts, height > 0, height >= 0)
            for height, counts in zip(heights, zero_counts, strict=True)
        ]


def _rates(physics: Physics, *arguments: Sequence[Node]) -> list[Node]:
    def rates(
        x: Sequence[Node], u: Sequence[Node], are_beyond: Sequence[Node], are_held: Sequence[Node]
    ) -> list[Node]:
        u, kicks = u[: len(physics.action_bounds)], u[len(physics.action_bounds) :]
        motion, cost = physics.dynamics(x, u), physics.cost(x, u)
        for switch, is_beyond in zip(physics.switches.values(), are_beyond, strict=True):
            for own, other in ((motion, switch.dynamics), (cost, switch.cost)):
                if other is not None:
                    own[:] = map(where, [is_beyond] * len(own), other(x, u), own)
        for i, kick in zip(physics.noisy, kicks, strict=False):
            motion[i] += kick
        return [*map(where, are_held, [0.0] * len(motion), motion), *cost]

    return _shared(physics, rates, *arguments)


def _shared(
    physics: Physics, body: Callable[..., list[Node]], *arguments: Sequence[Node]
) -> list[Node]:
    """`body(*arguments)`. A large System compiles it once, for every stage and every search."""
    return outlined(body, *arguments) if physics.is_large else body(*arguments)
