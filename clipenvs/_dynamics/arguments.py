"""Checks of a System's arguments, each of which returns the form that the System keeps."""

from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import _checks as checks

Bounds = Mapping[str, tuple[float, float]]

MOST_VARIABLES = 1000  # of the state, and of the action


def named(what: str, mapping: Any) -> Mapping[str, Any]:
    """A read-only copy, since envs share a System."""
    if not isinstance(mapping, Mapping) or not all(isinstance(name, str) for name in mapping):
        raise TypeError(f"{what} must be a dict with names as its keys, got {mapping!r}")
    return MappingProxyType(dict(mapping))


def bounds_of(what: str, mapping: Any) -> Bounds:
    bounds, given = {}, named(what, mapping)
    if len(given) > MOST_VARIABLES:
        raise ValueError(
            f"{what} has {len(given):,} variables, and the limit is {MOST_VARIABLES:,}, since each "
            "is compiled on its own. For more, use clip_step in JAX or PyTorch"
        )
    for name, pair in given.items():
        low, high = checks.shaped(f"the bounds of {what} {name!r}", pair, (2,)).tolist()
        if low >= high:
            raise ValueError(f"the bounds of {what} {name!r} must have low < high, got {pair!r}")
        bounds[name] = (low, high)
    if not bounds:
        raise ValueError(f"{what} must name at least one variable, as in {{'x': (-1, 1)}}")
    return MappingProxyType(bounds)


def scale_of(scale: Any, size: int) -> tuple[float, ...]:
    factors = [1.0] * size if scale is None else checks.shaped("scale", scale, (size,)).tolist()
    return tuple(checks.number("each scale", factor, above=0) for factor in factors)


def start_box(start: Any, size: int) -> tuple[list[float], list[float]]:
    given = checks.numbers("start", start)
    if given.shape == (size,) or (given.shape, size) == ((), 1):
        given = np.array([given, given])
    low, high = checks.shaped(
        f"start, as (low, high) if not one point of {size},", given, (2, size)
    )
    if (low > high).any():
        raise ValueError(
            f"start must be a box's two corners (low, high) with low <= high, and not a range for "
            f"each variable, got {start!r}"
        )
    return low.tolist(), high.tolist()


def goals(goal: Any, boundaries: Collection[str]) -> tuple[str, ...]:
    names = () if goal is None else (goal,) if isinstance(goal, str) else goal
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"goal must be the name of a boundary, or a list of names, got {goal!r}")
    _check_boundaries("goal", names, boundaries)
    return tuple(dict.fromkeys(names))


def terminal_costs(terminal_cost: Any, boundaries: Collection[str]) -> Any:
    if not isinstance(terminal_cost, Mapping):
        return terminal_cost
    _check_boundaries("terminal_cost", named("terminal_cost", terminal_cost), boundaries)
    return named("terminal_cost", terminal_cost)


def _check_boundaries(what: str, names: Collection[str], boundaries: Collection[str]) -> None:
    if names and not boundaries:
        raise ValueError(f"{what} names a boundary, and there is none: give boundaries or end_time")
    checks.known_names(f"boundary in {what}:", names, boundaries, ValueError)
