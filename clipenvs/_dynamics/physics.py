"""A System's functions once traced, and the questions that the clipped step asks of them."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._compiler.derivatives import jacobian
from .._compiler.graph import (
    FALSE,
    TRUE,
    ZERO,
    Node,
    Scalar,
    any_of,
    held,
    in_order,
    minimum,
    total,
    variables,
    where,
)
from .._compiler.tracing.trace import Traced
from .integrators import INTEGRATORS, Rates

MOST_CROSSINGS = 16  # of one surface in one step


def reads(function: Traced, size: int) -> list[bool]:
    """Whether this function of the state depends on each variable."""
    x = variables(size)
    needed = set(in_order(function(x)))
    return [variable in needed for variable in x]


class TracedSwitch(NamedTuple):
    height: Traced
    dynamics: Traced | None
    cost: Traced | None

    def involves(self, size: int) -> list[bool]:
        """The state variables that chatter on this surface holds still."""
        return reads(self.height, size)


class TracedJump(NamedTuple):
    height: Traced
    to: Traced

    def involves(self, size: int) -> list[bool]:
        x = variables(size)
        changes = (after is not before for before, after in zip(x, self.to(x), strict=True))
        return [a or b for a, b in zip(reads(self.height, size), changes, strict=True)]


@dataclass(frozen=True)
class Physics:
    dynamics: Traced
    cost: Traced
    terminal_cost: Traced
    boundaries: dict[str, Traced]
    switches: dict[str, TracedSwitch]
    jumps: dict[str, TracedJump]
    magnitudes: tuple[float, ...]
    dt: float
    gamma: float
    integrator: str

    @property
    def has_surfaces(self) -> bool:
        return bool(self.switches or self.jumps)

    @property
    def surfaces(self) -> list[TracedSwitch | TracedJump]:
        return [*self.switches.values(), *self.jumps.values()]

    def boundary_heights(self, x: Sequence[Node]) -> list[Node]:
        return [boundary(x)[0] for boundary in self.boundaries.values()]

    def switch_heights(self, x: Sequence[Node]) -> list[Node]:
        return [switch.height(x)[0] for switch in self.switches.values()]

    def hair(self, normal: Sequence[Node], x: Sequence[Node]) -> Node:
        """A height just too great for the rounding of `x` to hide."""
        return (16 * sys.float_info.epsilon) * total(
            abs(component) * (abs(value) + min(magnitude, 1.0))
            for component, value, magnitude in zip(normal, x, self.magnitudes, strict=True)
        )

    @property
    def barriers(self) -> list[str]:
        """What each row of `barred` stands for."""
        ends = [f"on or past the boundary {name!r} (inside is > 0)" for name in self.boundaries]
        return ends + [f"past the surface {name!r} (inside is >= 0)" for name in self.jumps]

    def are_inside(self, evaluate: Callable[[Traced], Any]) -> list[Any]:
        """Whether each barrier allows a start at the state on which `evaluate` runs a function."""
        inside = [evaluate(boundary)[0] > 0 for boundary in self.boundaries.values()]
        return inside + [evaluate(jump.height)[0] >= 0 for jump in self.jumps.values()]

    def barred(self, states: Array) -> NDArray[np.bool_]:
        """Which of the barriers rules out each state as a start, shape (barriers, count)."""
        inside = self.are_inside(lambda height: height.on_rows(states))
        return ~np.array(inside, dtype=np.bool_).reshape(len(inside), len(states))


class Regime(NamedTuple):
    """What picks the equations of motion between two crossings."""

    is_beyond: list[Node]  # for each switch
    crossings: list[Node]  # of each surface, so far in this step

    @classmethod
    def at(cls, physics: Physics, x: Sequence[Node]) -> "Regime":
        return cls([h < 0 for h in physics.switch_heights(x)], [ZERO] * len(physics.surfaces))


class Path:
    """The motion from `x` under a constant action, in one regime.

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

    def _level(self, jump: TracedJump) -> Node:
        """The height at which the jump happens: 0, or that of a start which is already past it.

        So a state that one jump leaves a hair past another, as in a world that wraps around, only
        jumps again if it heads further in. Such a hair is rounding, and has no derivative.
        """
        probe = [held(value) for value in self.start]
        [normal], [height] = jacobian(jump.height(probe), probe), jump.height(self.start)
        is_deep = height < -4 * self.physics.hair(normal, probe)
        return where(is_deep, height, held(minimum(height, 0.0)))

    def rates(self, x: Sequence[Node]) -> list[Node]:
        """dx/dt, and then the cost per unit time."""
        physics = self.physics
        motion, cost = physics.dynamics(x, self._u), physics.cost(x, self._u)
        for switch, is_beyond in zip(physics.switches.values(), self.regime.is_beyond, strict=True):
            for own, other in ((motion, switch.dynamics), (cost, switch.cost)):
                if other is not None:
                    own[:] = map(where, [is_beyond] * len(own), other(x, self._u), own)
        return [*map(where, self._is_held, [0.0] * len(motion), motion), *cost]

    def after(self, fraction: Scalar, cost: Node) -> tuple[list[Node], Node]:
        """The state and the running cost after this fraction of a step."""
        rates: Rates = lambda z: self.rates(z[:-1])  # noqa: E731
        integrate = INTEGRATORS[self.physics.integrator]
        *state, cost = integrate(rates, [*self.start, cost], fraction * self.physics.dt)
        return state, cost

    def heights(self, x: Sequence[Node]) -> list[Node]:
        """Of each boundary, switch and jump, in that order. Positive on the path's own side."""
        switches = zip(self.physics.switch_heights(x), self.regime.is_beyond, strict=True)
        jumps = zip(self.physics.jumps.values(), self._jump_levels, strict=True)
        surfaces = [where(is_beyond, -height, height) for height, is_beyond in switches]
        surfaces += [jump.height(x)[0] - level for jump, level in jumps]
        reachable = map(where, self._is_stuck, [1.0] * len(surfaces), surfaces)
        return [*self.physics.boundary_heights(x), *reachable]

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
