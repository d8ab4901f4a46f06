"""From a System's functions to its `Physics`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks as checks
from .._compiler.graph import ZERO, Node, variables
from .._compiler.tracing.trace import Traced, flattened, trace
from .arguments import MOST_VARIABLES
from .clock import END, physics_with_clock
from .constraint_rows import Chance, Constraints, Row
from .constraints import ChanceConstraint, Constraint, EndConstraint, PathConstraint
from .parameters import of_extended_state, physics_with_parameters
from .physics import Physics, TracedJump, TracedSwitch
from .surfaces import Jump, Switch

if TYPE_CHECKING:
    from .system import System


def physics_of(system: System, ends: Sequence[str]) -> Physics:
    """As stated: `system` is still without its clock, though `ends` names that boundary too."""
    tracer, n = _Tracer(system), len(system.state)
    switches, jumps = {}, {}
    for name, each in system.surfaces.items():
        label = f"surface {name!r}"
        if not isinstance(each, Switch | Jump):
            raise TypeError(f"{label} must be a clipenvs.Switch or Jump, got {each!r}")
        height = tracer.height(label, each.surface)
        if isinstance(each, Jump):
            jumps[name] = TracedJump(height, tracer.of_state(f"`to` of {label}", each.to, n))
        elif each.dynamics is None and each.cost is None:
            raise ValueError(f"{label} switches nothing: give it dynamics or a cost")
        else:
            dynamics = tracer.optional(f"dynamics of {label}", each.dynamics, n)
            switches[name] = TracedSwitch(
                height, dynamics, tracer.optional(f"cost of {label}", each.cost, 1)
            )
    noisy, noise = tracer.noise(system.noise)
    magnitudes = [max(map(abs, bounds)) for bounds in system.state.values()]
    if system.parameters:  # bounds may follow the ranges, and a new range should compile nothing
        magnitudes = [min(16.0 ** round(math.log(each, 16)), 1.0) for each in magnitudes]
    return Physics(
        dynamics=tracer.of_both("dynamics", system.dynamics, n),
        cost=tracer.of_both("cost", (lambda x, u: 0.0) if system.cost is None else system.cost, 1),
        terminal_costs=tracer.terminal_costs(system.terminal_cost, ends),
        boundaries={
            name: tracer.height(f"boundary {name!r}", boundary)
            for name, boundary in system.boundaries.items()
        },
        switches=switches,
        jumps=jumps,
        noise=noise,
        noisy=noisy,
        magnitudes=(*magnitudes, *[0.0] * len(system.parameters)),
        observed=n,
        dt=system.dt,
        gamma=system.gamma,
        integrator=system.integrator,
        action_bounds=tuple(system.action.values()),
        goals=tuple(map(ends.index, system.goal or ())),
        constraints=_constraints_of(system, ends, tracer),
    )


def extended(physics: Physics, system: System) -> Physics:
    """The stated physics, with the System's clock and parameters."""
    if system.end_time is not None:
        physics = physics_with_clock(physics, system.end_time)
    return physics_with_parameters(physics) if system.parameters else physics


def _constraints_of(system: System, ends: Sequence[str], tracer: _Tracer) -> Constraints:
    x, u = variables(len(system.state) + len(system.parameters)), variables(len(system.action))
    read_on = [*(system.goal or ()), *([] if system.end_time is None else [END])]
    path: list[tuple[Row, Node]] = []
    end: list[tuple[Row, Node]] = []
    chances = []
    for name, each in system.constraints.items():
        label = f"constraint {name!r}"
        if not isinstance(each, Constraint):
            raise TypeError(
                f"{label} must be a clipenvs.PathConstraint, EndConstraint or ChanceConstraint, "
                f"got {each!r}"
            )
        if name.startswith("_"):
            raise ValueError(f"{label} needs another name: in `info`, a first _ marks a mask")
        if isinstance(each, ChanceConstraint):
            if not ends:
                raise ValueError(f"{label} names a boundary, and there is none: give boundaries")
            checks.known_names(f"boundary in {label}:", [each.boundary], ends, ValueError)
            chances.append(Chance(name, ends.index(each.boundary), each.upper))
        elif isinstance(each, PathConstraint):
            path += _rows(name, each, tracer.bounded(label, each.function, [x, u]))
        elif read_on:
            end += _rows(name, each, tracer.bounded(label, each.function, [x]))
        else:
            raise ValueError(
                f"{label} holds where an episode ends on its goal or at its end time, and this "
                "System has neither: give goal or end_time"
            )
    return Constraints(
        names=tuple(system.constraints),
        path=flattened([*x, *u], [value for _, value in path]),
        path_rows=tuple(row for row, _ in path),
        end=flattened(x, [value for _, value in end]),
        end_rows=tuple(row for row, _ in end),
        end_boundaries=tuple(sorted(set(map(ends.index, read_on)))),
        chances=tuple(chances),
    )


def _rows(
    name: str, stated: PathConstraint | EndConstraint, values: list[Node]
) -> list[tuple[Row, Node]]:
    def column(field: str, default: float) -> list[float]:
        given = getattr(stated, field)
        if isinstance(given, tuple) and len(given) != len(values):
            raise ValueError(
                f"constraint {name!r} has {len(given)} numbers in {field}, but its function "
                f"returns {len(values)}"
            )
        return list(np.broadcast_to(default if given is None else given, len(values)).tolist())

    low, high = ("lower", "upper") if stated.equals is None else ("equals", "equals")
    columns = column(low, -math.inf), column(high, math.inf), column("scale", math.nan)
    return [
        (Row(name, lower, upper, scale, stated.tolerance), value)
        for lower, upper, scale, value in zip(*columns, values, strict=True)
        if math.isfinite(lower) or math.isfinite(upper)
    ]


def _count(returned: Any) -> int:
    is_nested = isinstance(returned, list | tuple)
    return sum(map(_count, returned)) if is_nested else getattr(returned, "size", 1)


class _Tracer:
    def __init__(self, system: System) -> None:
        self._parameters, self._n, self._m = (
            system.parameters,
            len(system.state),
            len(system.action),
        )
        self._size = self._n + len(system.parameters)

    def of_state(self, name: str, function: Any, outputs: int = 1) -> Traced:
        return trace(name, of_extended_state(function, 1, self._parameters), [self._size], outputs)

    def of_both(self, name: str, function: Any, outputs: int) -> Traced:
        extended = of_extended_state(function, 2, self._parameters)
        return trace(name, extended, [self._size, self._m], outputs)

    def optional(self, name: str, function: Any, outputs: int) -> Traced | None:
        return None if function is None else self.of_both(name, function, outputs)

    def height(self, label: str, function: Any) -> Traced:
        height = self.of_state(label, function)
        if height.is_stepwise(self._size):
            raise ValueError(
                f"{label} must be a signed distance that changes with the state, such as "
                "lambda x: 1 - x[0], and not a constant or a comparison such as x[0] < 1"
            )
        return height

    def bounded(self, label: str, function: Any, arguments: list[list[Node]]) -> list[Node]:
        """The values of a constraint's function. A first trace finds how many there are."""
        whole = of_extended_state(function, len(arguments), self._parameters)
        sizes, counts = list(map(len, arguments)), []

        def counted(*given: Any) -> float:
            counts.append(_count(whole(*given)))
            return 0.0

        trace(label, counted, sizes, 1)
        if not 0 < counts[-1] <= 2 * MOST_VARIABLES:
            raise ValueError(
                f"{label} must return from 1 to {2 * MOST_VARIABLES:,} numbers, got {counts[-1]:,}"
            )
        traced = trace(label, whole, sizes, counts[-1])
        if traced.is_stepwise(sum(sizes)):
            raise ValueError(
                f"{label} must return the quantity to be bounded, such as x[0] with upper=1, and "
                "not a constant or a comparison such as x[0] < 1"
            )
        return traced(*arguments)

    def terminal_costs(self, given: Any, ends: Sequence[str]) -> tuple[Traced, ...]:
        if isinstance(given, Mapping):
            return tuple(
                self.of_state(f"terminal_cost of {name!r}", given.get(name, lambda x: 0.0))
                for name in ends
            )
        for_all = self.of_state("terminal_cost", (lambda x: 0.0) if given is None else given)
        if not ends and not for_all.is_zero:
            raise ValueError(
                "terminal_cost is paid on a boundary, and there is none. For a cost at a fixed "
                "time, give end_time"
            )
        return (for_all,) * len(ends)

    def noise(self, function: Any) -> tuple[tuple[int, ...], Traced]:
        """The state variables that have any, and the size of theirs."""
        x, u = variables(self._size), variables(self._m)
        sizes = [] if function is None else self.of_both("noise", function, self._n)(x, u)
        noisy = tuple(i for i, size in enumerate(sizes) if size is not ZERO)
        return noisy, flattened([*x, *u], [sizes[i] for i in noisy])
