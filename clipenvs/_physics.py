"""A System's functions once traced, and the questions that the clipped step asks of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._checks import Array
from ._integrators import INTEGRATORS, Rates
from ._symbolic.graph import FALSE, TRUE, Node, Scalar, where
from ._symbolic.tracing import Traced


class TracedSwitch(NamedTuple):
    height: Traced
    dynamics: Traced | None
    cost: Traced | None


class TracedJump(NamedTuple):
    height: Traced
    to: Traced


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

    def boundary_heights(self, x: Sequence[Node]) -> list[Node]:
        return [boundary(x)[0] for boundary in self.boundaries.values()]

    @property
    def barriers(self) -> list[str]:
        """What each row of `barred` stands for."""
        ends = [f"on or past the boundary {name!r}" for name in self.boundaries]
        return ends + [f"past the surface {name!r}" for name in self.jumps]

    def barred(self, states: Array) -> NDArray[np.bool_]:
        """Which of the barriers rules out each state as a start, shape (barriers, count)."""
        inside = [boundary.on_rows(states)[0] > 0 for boundary in self.boundaries.values()]
        inside += [jump.height.on_rows(states)[0] >= 0 for jump in self.jumps.values()]
        return ~np.array(inside, dtype=np.bool_).reshape(len(inside), len(states))


class Path:
    """The motion from `x` under a constant action, in the medium that `x` lies in."""

    def __init__(self, physics: Physics, x: Sequence[Node], u: Sequence[Node]) -> None:
        self.physics, self.start, self._u = physics, list(x), u
        self._is_beyond = [switch.height(x)[0] < 0 for switch in physics.switches.values()]

    def rates(self, x: Sequence[Node]) -> list[Node]:
        """dx/dt, and then the cost per unit time."""
        motion, cost = self.physics.dynamics(x, self._u), self.physics.cost(x, self._u)
        for switch, is_beyond in zip(self.physics.switches.values(), self._is_beyond, strict=True):
            for own, other in ((motion, switch.dynamics), (cost, switch.cost)):
                if other is not None:
                    own[:] = map(where, [is_beyond] * len(own), other(x, self._u), own)
        return motion + cost

    def after(self, fraction: Scalar, cost: Node) -> tuple[list[Node], Node]:
        """The state and the running cost after this fraction of a step."""
        rates: Rates = lambda z: self.rates(z[:-1])  # noqa: E731
        integrate = INTEGRATORS[self.physics.integrator]
        *state, cost = integrate(rates, [*self.start, cost], fraction * self.physics.dt)
        return state, cost

    def heights(self, x: Sequence[Node]) -> list[Node]:
        """Of each boundary, switch and jump, in that order. Positive on the path's own side."""
        switches = [switch.height(x)[0] for switch in self.physics.switches.values()]
        return [
            *self.physics.boundary_heights(x),
            *(
                where(b, -height, height)
                for height, b in zip(switches, self._is_beyond, strict=True)
            ),
            *(jump.height(x)[0] for jump in self.physics.jumps.values()),
        ]

    def are_crossed(self, heights: Sequence[Node]) -> list[Node]:
        """Height 0 is past a boundary, but on the near side of a surface. A NaN is past both."""
        physics = self.physics
        zero_counts = (
            [TRUE] * len(physics.boundaries) + self._is_beyond + [FALSE] * len(physics.jumps)
        )
        return [
            ~where(counts, height > 0, height >= 0)
            for height, counts in zip(heights, zero_counts, strict=True)
        ]
