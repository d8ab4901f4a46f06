"""Numbers of someone else's env that are set, or drawn from a range, for each episode."""

import copy
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._dynamics.arguments import named
from .._dynamics.parameters import check_names, checked, pinned, ranges_of
from .._jacobians import Jacobians, ParameterJacobians


class Shown(dict[str, float]):
    """An episode's parameters, as a dict that refuses an assignment, which would change nothing."""

    def __setitem__(self, name: str, value: float) -> None:
        raise TypeError(f"to change a parameter, call env.set_wrapper_attr({name!r}, {value!r})")

    def __reduce__(self) -> tuple[Any, ...]:
        return Shown, (dict(self),)


class Parameters:
    """Each is an attribute of the bare env, which holds its present value."""

    def __init__(self, env: Any, given: Mapping[str, Any]) -> None:
        self.ranges = dict(checked(given))
        for name, value in self.ranges.items():
            self._check_name(env, name)
            self.check_values(name, value)

    def _check_name(self, env: Any, name: str) -> None:
        numbers = [
            each
            for each in dir(env)
            if not each.startswith("__") and not isinstance(getattr(type(env), each, 0), property)
            if isinstance(getattr(env, each), Real) and not isinstance(getattr(env, each), bool)
        ]
        checks.known_names(f"parameter of {type(env).__name__}:", [name], numbers, ValueError)

    def check_values(self, name: str, values: Any) -> None:
        """Refuse any that this parameter cannot take."""

    def read(self, env: Any) -> Array:
        return np.array([getattr(env, name) for name in self.ranges], np.float64)

    def write(self, env: Any, values: Array) -> None:
        for name, value in zip(self.ranges, values.tolist(), strict=True):
            setattr(env, name, value)

    @property
    def are_random(self) -> bool:
        return bool(np.ptp(ranges_of(self.ranges), axis=0).any())

    def pinned(self, given: Any) -> Array:
        """The lows and the highs for an episode in which the `given` values are not drawn."""
        self._check_known(named("parameters", given))
        ranges = pinned(self.ranges, given, ())
        for name, value in given.items():
            self.check_values(name, value)
        return ranges

    def changed(self, given: Mapping[str, Any]) -> Self:
        """The same, but for these values or ranges."""
        self._check_known(changes := checked(given))
        for name, value in changes.items():
            self.check_values(name, value)
        other = copy.copy(self)
        other.ranges = {**self.ranges, **changes}
        return other

    def _check_known(self, given: Mapping[str, Any]) -> None:
        for name in () if self.ranges else given:
            raise ValueError(f"unknown parameter {name!r}: this env was made with no parameters=")
        check_names(given, self.ranges)


def by_parameters_of(whole: Jacobians, parameters: Mapping[str, float]) -> ParameterJacobians:
    """From a step whose last actions are the parameters."""
    first = whole.r_u.shape[-1] - len(parameters)
    slopes = (each[..., first:] for each in (whole.f_u, whole.r_u, whole.fraction_u))
    return ParameterJacobians(tuple(parameters), *slopes)
