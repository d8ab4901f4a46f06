"""From a System's functions to its `Physics`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._compiler.graph import ZERO, variables
from .._compiler.tracing.trace import Traced, flattened, trace
from .clock import physics_with_clock
from .parameters import of_extended_state, physics_with_parameters
from .physics import Physics, TracedJump, TracedSwitch
from .surfaces import Jump, Switch

if TYPE_CHECKING:
    from .system import System


def physics_of(system: System, ends: Sequence[str]) -> Physics:
    """`system` is still without its clock, and `ends` names every boundary, the clock's too."""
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
    physics = Physics(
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
        end_time=None,
    )
    if system.end_time is not None:
        physics = physics_with_clock(physics, system.end_time)
    return physics_with_parameters(physics) if system.parameters else physics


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
