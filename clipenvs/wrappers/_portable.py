"""Lets a wrapper that holds a user's lambda be pickled, and its spec be written as JSON."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle


class Portable(str):
    """A function to its callers and to pickle, and a placeholder to JSON."""

    function: Callable[..., Any]

    def __new__(cls, function: Callable[..., Any]) -> Portable:
        self = super().__new__(cls, _PLACEHOLDER)
        self.function = function
        return self

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (cloudpickle.dumps(self.function),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Portable:
        return self


_PLACEHOLDER = "<function>"


def _unpickled(pickled: bytes) -> Portable:
    return Portable(pickle.loads(pickled))


def portable(name: str, function: Any) -> Portable:
    if isinstance(function, Portable):
        return function
    if isinstance(function, str) and function == _PLACEHOLDER:
        raise TypeError(f"{name} was a function, which JSON does not keep: wrap the env again")
    if not callable(function):
        raise TypeError(f"{name} must be a function, got {function!r}")
    return Portable(function)
