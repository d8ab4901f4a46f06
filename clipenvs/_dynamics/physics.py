"""A System's functions once traced, and the questions that the clipped step asks of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._compiler.derivatives import jacobian
from .._compiler.graph import (
    ZERO,
    Node,
    any_of,
    held,
    in_order,
    select,
    total,
    variables,
)
from .._compiler.reverse import pull_back
from .._compiler.tracing.trace import Traced
from .constraint_rows import Constraints
from .precision import FLOAT64, Precision

LARGEST_DENSE = 2500  # a step's operations times its inputs

# Depths, in hairs, past a boundary that episodes start on. A start lies within one hair of it.
LEAVING_DEPTH = 2.0  # a path that has left it ends on coming back this far
_ENDED_DEPTH = 4.0  # a state this far past it takes no step
RESTING_DEPTH = 6.0  # an episode's end is put here, which tells it from a start


def reads(function: Traced, size: int) -> list[bool]:
    """Whether this function of the state depends on each variable."""
    x = variables(size)
    needed = set(in_order(function(x)))
    return [variable in needed for variable in x]


def gradient(height: Node, x: Sequence[Node]) -> list[Node]:
    """In reverse for many variables, where forward mode's code can grow as their square."""
    return pull_back([height], [1.0], x) if len(x) > 16 else jacobian([height], x)[0]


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


@dataclass(frozen=True, eq=False)
class Physics:
    dynamics: Traced
    cost: Traced
    terminal_costs: tuple[Traced, ...]  # one for each boundary
    boundaries: dict[str, Traced]
    switches: dict[str, TracedSwitch]
    jumps: dict[str, TracedJump]
    noise: Traced  # its size on each of the noisy state variables
    noisy: tuple[int, ...]
    magnitudes: tuple[float, ...]
    observed: int  # how many of the state's variables are. The rest are parameters
    dt: float
    gamma: float
    integrator: str
    action_bounds: tuple[tuple[float, float], ...]
    goals: tuple[int, ...]  # indices of boundaries
    constraints: Constraints  # as stated. `System._constraints` has the measured scales too
    end_time: float | None = None  # the clock's last reading. It is the last observed variable
    paced_steps: int | None = None  # how many there are, if the end time is free: see `clock`
    departures: dict[int, Traced] = field(default_factory=dict)  # boundaries that starts lie on
    precision: Precision = FLOAT64

    @property
    def work(self) -> int:
        """About how many operations a step takes."""
        rates = sum(function.work for function in self.all_rates)
        return (4 if self.integrator == "rk4" else 1) * (rates + 3 * self.observed)

    @property
    def is_large(self) -> bool:
        """Whether the step calls its dynamics as a subroutine, and is differentiated in reverse.

        Otherwise all is written out, and its whole Jacobian costs less than a second pass would.
        """
        return self.work * (self.observed + len(self.action_bounds)) > LARGEST_DENSE

    @property
    def has_surfaces(self) -> bool:
        return bool(self.switches or self.jumps)

    @property
    def surfaces(self) -> list[TracedSwitch | TracedJump]:
        return [*self.switches.values(), *self.jumps.values()]

    @property
    def all_heights(self) -> list[Traced]:
        return [*self.boundaries.values(), *(surface.height for surface in self.surfaces)]

    @property
    def all_rates(self) -> list[Traced]:
        """Every function of the state and the action."""
        switched = [f for switch in self.switches.values() for f in (switch.dynamics, switch.cost)]
        return [self.dynamics, self.cost, *(f for f in switched if f is not None)]

    def boundary_heights(self, x: Sequence[Node]) -> list[Node]:
        return [boundary(x)[0] for boundary in self.boundaries.values()]

    def terminal_cost(self, boundary: Node, x: Sequence[Node]) -> Node:
        return select(boundary, [cost(x)[0] for cost in self.terminal_costs] or [ZERO])

    def has_ended(self, x: Sequence[Node]) -> Node:
        """Whether no step can be taken from `x`."""
        floors = {i: -_ENDED_DEPTH * self.hair_of(h, x) for i, h in self.departures.items()}
        return any_of(h <= floors.get(i, ZERO) for i, h in enumerate(self.boundary_heights(x)))

    def kicks(self, x: Sequence[Node], u: Sequence[Node], draws: Sequence[Node]) -> list[Node]:
        """The steady speeds that carry each noisy variable by its noise in one whole step.

        The sizes are those at the step's start, as in Ito's calculus.
        """
        sizes = self.noise(x, u)
        return [size * draw * self.dt**-0.5 for size, draw in zip(sizes, draws, strict=True)]

    def switch_heights(self, x: Sequence[Node]) -> list[Node]:
        return [switch.height(x)[0] for switch in self.switches.values()]

    def hair(self, normal: Sequence[Node], x: Sequence[Node]) -> Node:
        """A height just too great for the rounding of `x` to hide."""
        return (16 * self.precision.epsilon) * total(
            abs(component) * (abs(value) + min(magnitude, 1.0))
            for component, value, magnitude in zip(normal, x, self.magnitudes, strict=True)
        )

    def hair_of(self, height: Traced, x: Sequence[Node]) -> Node:
        probe = [held(value) for value in x]
        return self.hair(gradient(height(probe)[0], probe), probe)

    def is_near(self, height: Traced, x: Sequence[Node]) -> Node:
        """Whether `x` is past the surface, or so near that a rounding might take it past."""
        probe = variables(len(x))
        slopes = [each for each in jacobian(height(probe), probe)[0] if each is not ZERO]
        if len(slopes) == 1 and slopes[0].op == "constant":
            # Across one axis, the point at which it is met is known, and the test costs nothing.
            margin = 8 * self.precision.epsilon * abs(height([ZERO] * len(x))[0])
            return ~(height(x)[0] > margin)
        return ~(height(x)[0] > self.hair_of(height, x))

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
        """Which of the barriers each state is not inside, shape (barriers, count)."""
        inside = self.are_inside(lambda height: height.on_rows(states))
        return ~np.array(inside, dtype=np.bool_).reshape(len(inside), len(states))
