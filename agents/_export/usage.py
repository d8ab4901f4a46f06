"""What a program must know to run a policy: the units, and when to call it."""

from collections.abc import Iterator, Sequence

from clipenvs._checks import Array
from clipenvs._interface import Units


def usage(action_range: Array, scale: Sequence[float] | None, units: Units | None) -> Iterator[str]:
    """Sentences that hold none of the user's text. `units` is None if the env cannot be had."""
    if scale is not None:
        factors = {index: factor for index, factor in enumerate(scale) if factor != 1}
        for index, factor in factors.items():
            yield f"observation[{index}] is the physical value times {factor:.15g}."
        if len(factors) < len(scale):
            yield f"Every {'other ' if factors else ''}observation is in physical units."
    for index, given in enumerate(map(_span, action_range.T)):
        physical = given if units is None else _span(units.action_range[:, index])
        meaning = "" if physical == given else f", which stands for {physical} in physical units"
        yield f"action[{index}] runs from {given}{meaning}."
    if units is None:
        yield "It was exported without its env, so the names and the time step are not known here."
        yield "If the env was scaled, -1 to 1 stands for an action's physical bounds."
    elif units.dt is not None:
        yield from _timing(units)


def _timing(units: Units) -> Iterator[str]:
    last, pace = len(units.states) - 1, len(units.actions) - 1
    if steps := units.paced_steps:
        yield f"Call it {steps} times. At call k, from 0, observation[{last}] is k / {steps}."
        yield f"The physical value of observation[{last - 1}] is the time since the start."
        yield f"Hold each action for {units.dt:.15g} times the physical value of action[{pace}]."
        return
    yield f"Hold each action for a time of {units.dt:.15g}."
    if units.end_time is not None:
        yield f"The physical value of observation[{last}] is the time since the start."
        yield f"Stop at the time {units.end_time:.15g}."


def _span(centre_and_radius: Array) -> str:
    centre, radius = centre_and_radius
    return f"{centre - radius:.12g} to {centre + radius:.12g}"
