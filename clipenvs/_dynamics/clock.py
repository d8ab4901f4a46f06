"""The clock that `end_time` adds to a System, as its last state variable and its last boundary."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

from .._compiler.graph import ONE, Node, apply, variables, where, with_derivative_of
from .._compiler.tracing.trace import Traced, flattened
from .physics import Physics, TracedJump, TracedSwitch

CLOCK, END = "time", "end_time"


class _TimeLeft(NamedTuple):
    end_time: float

    def __call__(self, x: Any) -> Any:
        return self.end_time - x[-1]


class _ClockBounds(tuple[float, float]):
    """Marks the clock, which `dataclasses.replace` hands back among the user's own variables."""


class _ClockedScale(tuple[float, ...]):
    """Marks a scale whose last factor is the clock's."""


def fields_with_clock(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A System's `state`, `boundaries` and `scale`, with the clock added."""
    for what, name in (("state", CLOCK), ("boundaries", END)):
        if name in fields[what]:
            raise ValueError(f"end_time adds {name!r} to {what}, so give yours another name")
    end_time, horizon, dt = fields["end_time"], fields["horizon"], fields["dt"]
    if horizon is not None and horizon * dt < end_time * (1 - 1e-9):
        raise ValueError(
            f"a horizon of {horizon:,} steps of dt={dt:g} would cut every episode off before "
            f"end_time={end_time:g}: leave out horizon, since end_time ends them"
        )
    return {
        "state": MappingProxyType({**fields["state"], CLOCK: _ClockBounds((0.0, end_time + dt))}),
        "boundaries": MappingProxyType({**fields["boundaries"], END: _TimeLeft(end_time)}),
        "scale": _ClockedScale((*fields["scale"], 1 / end_time)),
    }


def without_clock(field: Any) -> Any:
    """One of those fields as the user gave it."""
    if isinstance(field, Mapping):
        return {k: v for k, v in field.items() if not isinstance(v, _ClockBounds | _TimeLeft)}
    return field[:-1] if isinstance(field, _ClockedScale) else field


def physics_with_clock(physics: Physics, end_time: float) -> Physics:
    """The same functions of a state that has the clock too, and one more boundary."""
    n, state = physics.observed, variables(len(physics.magnitudes) + 1)
    x, clock, u = state[:n] + state[n + 1 :], state[n], variables(len(physics.action_bounds))

    def of_state(function: Traced, *more: Node) -> Traced:
        return flattened(state, [*function(x), *more])

    def of_both(function: Traced, *more: Node) -> Traced:
        return flattened([*state, *u], [*function(x, u), *more])

    return replace(
        physics,
        dynamics=of_both(physics.dynamics, ONE),
        cost=of_both(physics.cost),
        terminal_costs=tuple(map(of_state, physics.terminal_costs)),
        boundaries={name: of_state(height) for name, height in physics.boundaries.items()}
        | {END: flattened(state, [_TimeLeft(end_time)([clock])])},
        switches={
            name: TracedSwitch(
                of_state(height), dynamics and of_both(dynamics, ONE), cost and of_both(cost)
            )
            for name, (height, dynamics, cost) in physics.switches.items()
        },
        jumps={
            name: TracedJump(of_state(height), of_state(to, clock))
            for name, (height, to) in physics.jumps.items()
        },
        noise=of_both(physics.noise),
        magnitudes=(*physics.magnitudes[:n], end_time, *physics.magnitudes[n:]),
        observed=n + 1,
        end_time=end_time,
    )


def without_drift(time: Node, dt: float, end_time: float, drift: float) -> Node:
    """`time`, or the end or the whole number of steps that it is within rounding of.

    Ten steps of 0.1 add up to less than 1, which would leave a sliver of an eleventh.
    """
    exact = time
    for mark in (apply("floor", time / dt + 0.5) * dt, end_time):
        exact = where(abs(time - mark) <= drift * end_time, mark, exact)
    return with_derivative_of(exact, time)
