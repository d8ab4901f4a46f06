"""Checks of arguments, each with an error that names the argument and what is allowed."""

import math
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    limits = {"above": above, "at least": at_least, "at most": at_most}
    stated = " and ".join(f"{word} {x:g}" for word, x in limits.items() if math.isfinite(x))
    message = f"{name} must be a finite number {stated}".rstrip() + f", got {value!r}"
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(message)
    x = float(value)
    if not (math.isfinite(x) and x > above and at_least <= x <= at_most):
        raise ValueError(message)
    return x


def whole(name: str, value: Any, *, at_least: int = 1, at_most: int | None = None) -> int:
    stated = f"of at least {at_least}" if at_most is None else f"from {at_least} to {at_most:,}"
    message = f"{name} must be a whole number {stated}, got {value!r}"
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(message)
    if int(value) < at_least or (at_most is not None and int(value) > at_most):
        raise ValueError(message)
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[Any]) -> None:
    if value not in list(allowed):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")


def known_names(
    what: str, names: Iterable[Any], allowed: Collection[str], error: type[Exception] = TypeError
) -> None:
    for name in names:
        if name not in allowed:
            close = get_close_matches(str(name), allowed, n=1)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            raise error(f"unknown {what} {name!r}{hint}; allowed: {', '.join(allowed)}")


def numbers(name: str, value: Any) -> Array:
    """`value` as a float64 array, which may share its memory."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be an array of numbers, got {value!r}") from error
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be an array of numbers, got {value!r}")
    return array.astype(np.float64, copy=False)


def finite(name: str, array: Array) -> Array:
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(f"{name} must be finite, got {array[index]} at index {list(index)}")
    return array


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A finite float64 array of this shape. A last axis of length 1 may be left out."""
    array = numbers(name, value)
    if array.shape != shape and (*array.shape, 1) != shape:
        raise ValueError(f"{name} must have shape {shape}, got shape {array.shape}")
    return finite(name, array.reshape(shape))
