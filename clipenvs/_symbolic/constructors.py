"""Lets `np.array([...])` and `np.zeros(n)` hold traced numbers.

NumPy has no protocol for functions that make an array from a list or from nothing. Without this,
a mass matrix built by `np.array` could not reach `np.linalg.solve`. The stand-ins are in place only
while one function is traced, only if it failed without them, and act only in the tracing thread.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .arrays import Symbol, SymbolArray, traced

_FROM_NOTHING = ("zeros", "ones", "empty", "full", "eye")
_FROM_LISTS = (
    *("array", "asarray", "stack", "hstack", "vstack", "concatenate", "block", "diag"),
    *("where", "clip", "max", "min", "dot", "cross", "outer"),
)
_TARGETS = [
    *((np, name) for name in _FROM_NOTHING + _FROM_LISTS),
    *((np.linalg, name) for name in ("solve", "inv", "norm")),
]

_lock = threading.RLock()
_local = threading.local()


def _holds_symbols(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_symbols, value))
    return isinstance(value, Symbol | SymbolArray)


def _stand_in(name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    def construct(*args: Any, **kwargs: Any) -> Any:
        if not getattr(_local, "is_tracing", False):
            return original(*args, **kwargs)
        if name in _FROM_NOTHING:
            made = original(*args, **kwargs)
            return traced(made.astype(object) if made.dtype.kind == "f" else made)
        if not _holds_symbols(args):
            return original(*args, **kwargs)
        if name in ("array", "asarray"):
            return np.asanyarray(args[0], dtype=object).copy().view(SymbolArray)
        if not name.endswith(("stack", "concatenate", "block")):
            args = tuple(np.array(a) if isinstance(a, list | tuple) else a for a in args)
        return traced(original(*args, **kwargs))

    return construct


@contextmanager
def traced_constructors() -> Iterator[None]:
    with _lock:
        originals = [(module, name, getattr(module, name)) for module, name in _TARGETS]
        try:
            for module, name, original in originals:
                setattr(module, name, _stand_in(name, original))
            _local.is_tracing = True
            yield
        finally:
            _local.is_tracing = False
            for module, name, original in originals:
                setattr(module, name, original)
