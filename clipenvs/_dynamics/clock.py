"""The clock that `end_time` adds to a System, as its last state variable and its last boundary.

A free end time is a change of variable. There is a fixed number of steps, the clock is the share of
them that has been taken, and one more action, the pace, is the real time that passes in a unit of
the integrator's. The real time is then one more state variable, just before the clock.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import ceil
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._compiler.graph import ONE, Node, apply, node, variables, where, with_derivative_of
from .._compiler.tracing.trace import Traced, flattened
from .physics import Physics, TracedJump, TracedSwitch

TIME, PROGRESS, PACE, END = "time", "progress", "pace", "end_time"

EndTime = float | tuple[float, float]


class _TimeLeft(NamedTuple):
    end_time: float

    def __call__(self, x: Any) -> Any:
        return self.end_time - x[-1]


class _ClockBounds(tuple[float, float]):
    """Marks the clock, which `dataclasses.replace` hands back among the user's own variables."""


class _ClockedScale(tuple[float, ...]):
    """Marks a scale whose last factor is the clock's."""


class _PacedScale(tuple[float, ...]):
    """Marks a scale whose last two factors are the real time's and the clock's."""


def checked(end_time: Any) -> EndTime:
    if not isinstance(end_time, list | tuple | np.ndarray):
        return checks.number("end_time", end_time, above=0)
    least, most = checks.shaped("end_time, as (least, most),", end_time, (2,)).tolist()
    if not 0 <= least < most:
        raise ValueError(
            f"end_time must be a number, or (least, most) with 0 <= least < most, got {end_time!r}"
        )
    return least, most


def added_states(end_time: EndTime | None) -> int:
    return 0 if end_time is None else 2 if isinstance(end_time, tuple) else 1


def _step_count(end_time: float, dt: float) -> int:
    return ceil(end_time / dt * (1 - 1e-9))


def _pace_bounds(end_time: tuple[float, float], dt: float) -> tuple[float, float]:
    span = _step_count(end_time[1], dt) * dt
    return end_time[0] / span, end_time[1] / span


def fields_with_clock(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A System's `state`, `action`, `boundaries` and `scale`, with the clock added."""
    end_time, horizon, dt = fields["end_time"], fields["horizon"], fields["dt"]
    is_free = isinstance(end_time, tuple)
    latest = end_time[1] if is_free else end_time
    if horizon is not None and horizon < _step_count(latest, dt):
        raise ValueError(
            f"a horizon of {horizon:,} steps of dt={dt:g} would cut every episode off before "
            f"end_time={latest:g}: leave out horizon, since end_time ends them"
        )
    added: dict[str, dict[str, Any]] = {
        "state": {TIME: _ClockBounds((0.0, latest + dt))},
        "action": {},
        "boundaries": {END: _TimeLeft(1.0 if is_free else latest)},
    }
    scale = (*fields["scale"], 1 / latest)
    if is_free:
        added["state"][PROGRESS] = _ClockBounds((0.0, 1 + 1 / _step_count(latest, dt)))
        added["action"][PACE] = _ClockBounds(_pace_bounds(end_time, dt))
    for what, names in added.items():
        for name in names.keys() & fields[what].keys():
            raise ValueError(f"end_time adds {name!r} to {what}, so give yours another name")
    return {what: MappingProxyType({**fields[what], **more}) for what, more in added.items()} | {
        "scale": _PacedScale((*scale, 1.0)) if is_free else _ClockedScale(scale)
    }


def without_clock(field: Any) -> Any:
    """One of those fields as the user gave it."""
    if isinstance(field, Mapping):
        return {k: v for k, v in field.items() if not isinstance(v, _ClockBounds | _TimeLeft)}
    if isinstance(field, _PacedScale):
        return field[:-2]
    return field[:-1] if isinstance(field, _ClockedScale) else field


def physics_with_clock(physics: Physics, end_time: EndTime) -> Physics:
    """The same functions of a state that has the clock too, and one more boundary."""
    n, added = physics.observed, added_states(end_time)
    state, u = variables(len(physics.magnitudes) + added), variables(len(physics.action_bounds))
    x, clocks = state[:n] + state[n + added :], state[n : n + added]
    if isinstance(end_time, tuple):
        if physics.noisy and end_time[0] == 0:
            raise ValueError("with noise, the least end_time must be above 0")
        steps, pace = _step_count(end_time[1], physics.dt), Node("variable")
        action, bounds = [*u, pace], (*physics.action_bounds, _pace_bounds(end_time, physics.dt))
        clock_rates, ends = [pace, node(1 / (steps * physics.dt))], [end_time[1], 1.0]
    else:
        steps, pace, action, bounds = None, ONE, u, physics.action_bounds
        clock_rates, ends = [ONE], [end_time]

    def of_state(function: Traced, *more: Node) -> Traced:
        return flattened(state, [*function(x), *more])

    def of_both(function: Traced, factor: Node, *more: Node) -> Traced:
        return flattened([*state, *action], [*(each * factor for each in function(x, u)), *more])

    return replace(
        physics,
        dynamics=of_both(physics.dynamics, pace, *clock_rates),
        cost=of_both(physics.cost, pace),
        terminal_costs=tuple(map(of_state, physics.terminal_costs)),
        boundaries={name: of_state(height) for name, height in physics.boundaries.items()}
        | {END: flattened(state, [_TimeLeft(ends[-1])(clocks)])},
        switches={
            name: TracedSwitch(
                of_state(height),
                dynamics and of_both(dynamics, pace, *clock_rates),
                cost and of_both(cost, pace),
            )
            for name, (height, dynamics, cost) in physics.switches.items()
        },
        jumps={
            name: TracedJump(of_state(height), of_state(to, *clocks))
            for name, (height, to) in physics.jumps.items()
        },
        noise=of_both(physics.noise, apply("sqrt", pace)),
        constraints=replace(
            physics.constraints,
            path=of_both(physics.constraints.path, ONE),
            end=of_state(physics.constraints.end),
        ),
        magnitudes=(*physics.magnitudes[:n], *ends, *physics.magnitudes[n:]),
        observed=n + added,
        action_bounds=bounds,
        end_time=ends[-1],
        paced_steps=steps,
    )


def without_drift(physics: Physics, end_time: float, time: Node) -> Node:
    """`time`, or the end or the whole number of steps that it is within rounding of.

    Ten steps of 0.1 add up to less than 1, which would leave a sliver of an eleventh.
    """
    exact, tick = time, 1 / physics.paced_steps if physics.paced_steps else physics.dt
    for mark in (apply("floor", time / tick + 0.5) * tick, end_time):
        exact = where(abs(time - mark) <= physics.precision.drift * end_time, mark, exact)
    return with_derivative_of(exact, time)
