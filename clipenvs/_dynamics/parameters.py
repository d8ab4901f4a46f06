"""A System's named parameters. The step sees them as more state variables, which never move."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._compiler.graph import ZERO, variables
from .._compiler.tracing.trace import Traced, flattened
from .._compiler.tracing.ufuncs import UntraceableError
from .arguments import MOST_VARIABLES, named
from .physics import Physics, TracedJump

ValueOrRange = float | tuple[float, float]
Parameters = Mapping[str, ValueOrRange]


def checked(given: Any) -> Parameters:
    found = named("parameters", given)
    if len(found) > MOST_VARIABLES:
        raise ValueError(
            f"there are {len(found):,} parameters, and the limit is {MOST_VARIABLES:,}"
        )
    return MappingProxyType({k: value_or_range(f"parameter {k!r}", v) for k, v in found.items()})


def value_or_range(name: str, given: Any, **limits: float) -> ValueOrRange:
    """A number, or a pair `(low, high)`, within the `limits` of `checks.number`."""
    if not isinstance(given, list | tuple | np.ndarray):
        return checks.number(name, given, **limits)
    if np.ndim(given) == 0:
        return checks.number(name, np.asarray(given).item(), **limits)
    if len(given) != 2:
        raise ValueError(f"{name} must be a number or a range (low, high), got {given!r}")
    low, high = (checks.number(name, each, **limits) for each in given)
    if low > high:
        raise ValueError(f"{name} must be (low, high) with low <= high, got {given!r}")
    return low, high


def as_range(value: ValueOrRange) -> tuple[float, float]:
    return value if isinstance(value, tuple) else (value, value)


def ranges_of(parameters: Parameters) -> Array:
    """The lows and the highs, shape (2, count)."""
    return np.array([as_range(each) for each in parameters.values()]).reshape(-1, 2).T


def check_names(names: Any, parameters: Parameters, error: type[Exception] = ValueError) -> None:
    for name in () if parameters else names:
        raise error(f"unknown parameter {name!r}: this System has no parameters")
    checks.known_names("parameter", names, list(parameters), error)


def pinned(parameters: Parameters, given: Any, batch: tuple[int, ...]) -> Array:
    """Ranges, shape (2, *batch, count), in which the `given` values stand for the System's own."""
    check_names(named("parameters", given), parameters)
    ranges = np.empty((2, *batch, len(parameters)))
    np.moveaxis(ranges, 0, -2)[...] = ranges_of(parameters)
    for name, value in given.items():
        values = checks.numbers(f"parameter {name!r}", value)
        if values.shape not in ((), batch):
            each = f", or one for each of the {batch[0]} envs" if batch else ""
            raise ValueError(f"parameter {name!r} must be one number{each}, got {value!r}")
        checks.finite(f"parameter {name!r}", np.atleast_1d(values))
        ranges[..., list(parameters).index(name)] = values
    return ranges


class Named(Mapping[str, Any]):
    """The `p` that a user's function is given."""

    def __init__(
        self, parameters: Parameters, values: Sequence[Any], error: type[Exception]
    ) -> None:
        self._values, self._error = dict(zip(parameters, values, strict=True)), error

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise self._error(
                "its last argument is the parameters p, which are read by name, and not as "
                f"p[{name!r}]. No function is given the time, and an end or an event has no u"
            )
        check_names([name], self._values, self._error)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def get(self, name: str, default: Any = None) -> Any:
        return self._values.get(name, default)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def takes_parameters(function: Any, others: int) -> bool:
    """Whether it needs one more argument. One with a default, as in `lambda x, k=2`, is left be."""
    needed = sum(each.default is each.empty for each in _positional(function))
    return needed == others + 1 and not isinstance(function, np.ufunc)


def check_no_default_for_them(function: Any, others: int) -> None:
    """`lambda x, u, p=DEFAULTS` would go on reading its own values, whatever the episode's are."""
    for each in _positional(function)[others : others + 1]:
        if each.name == "p" and (each.default is None or isinstance(each.default, Mapping)):
            raise TypeError(
                f"the argument p of {getattr(function, '__name__', function)} has a default, so it "
                "would not be given the System's parameters: remove the default, or rename it"
            )


def _positional(function: Any) -> list[inspect.Parameter]:
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    by_position = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return [each for each in arguments if each.kind in by_position]


def of_extended_state(function: Any, others: int, parameters: Parameters) -> Callable[..., Any]:
    """`function`, for a state that has the parameters at its end."""
    takes_them = takes_parameters(function, others)
    if parameters:
        check_no_default_for_them(function, others)
    if not callable(function) or not (parameters or takes_them):
        return function  # type: ignore[no-any-return]

    def extended(state: Any, *rest: Any) -> Any:
        n = len(state) - len(parameters)
        last = [Named(parameters, state[n:], UntraceableError)] if takes_them else []
        return function(state[:n], *rest, *last)

    return extended


def physics_with_parameters(physics: Physics) -> Physics:
    """The same, with the parameters' rates of zero, and with jumps that leave them as they are."""
    state, u = variables(len(physics.magnitudes)), variables(len(physics.action_bounds))
    p = state[physics.observed :]

    def still(dynamics: Traced) -> Traced:
        return flattened([*state, *u], [*dynamics(state, u), *[ZERO] * len(p)])

    return replace(
        physics,
        dynamics=still(physics.dynamics),
        switches={
            name: each._replace(dynamics=each.dynamics and still(each.dynamics))
            for name, each in physics.switches.items()
        },
        jumps={
            name: TracedJump(height, flattened(state, [*to(state), *p]))
            for name, (height, to) in physics.jumps.items()
        },
    )
