"""Lets `np.array([...])`, `np.zeros(n)` and functions that are given lists hold traced numbers.

NumPy's protocols call back only when an argument is itself a traced array, so a mass matrix built
by `np.array` could not reach `np.linalg.solve`. A function that fails for such a reason is traced
again while `np.<name>` gives it a stand-in. Other threads and NumPy itself get the real thing.
"""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from .arrays import holds_symbols, recording, traced, with_room_for_symbols

_MODULES = (np, np.linalg)
_LIBRARIES = ("numpy.", "scipy.", "clipenvs._compiler.")
_CONVERTERS = ("array", "asarray", "asanyarray", "ascontiguousarray")
_OF_SEQUENCES = ("stack", "concatenate", "concat", "block", "select", "multi_dot")

_lock = threading.RLock()
_local = threading.local()


def is_users(namespace: dict[str, Any]) -> bool:
    return not f"{namespace.get('__name__')}.".startswith(_LIBRARIES)


def _is_numpy_function(value: Any) -> bool:
    if not callable(value) or isinstance(value, type):
        return False
    return any(value is each for module in _MODULES for each in vars(module).values())


@dataclass(frozen=True)
class _StandIn:
    original: Any

    def __getattr__(self, name: str) -> Any:  # such as a ufunc's `reduce`
        value = getattr(self.original, name)
        return _StandIn(value) if name in ("reduce", "accumulate", "outer") else value

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not getattr(_local, "is_tracing", False):
            return self.original(*args, **kwargs)
        name = self.original.__name__
        if name == "fromiter":
            return _StandIn(np.array)(list(args[0]))
        if name in _CONVERTERS and holds_symbols(args):
            source, dtype = (*args, kwargs.pop("dtype", None))[:2]
            made = recording(self.original(source, dtype=object, **kwargs))
            is_as_it_was = dtype is None or (made.base is source and np.dtype(dtype).kind == "f")
            return traced(made) if is_as_it_was else made.astype(dtype)
        if name == "take" and args and holds_symbols([args, *kwargs.values()]):
            args = (recording(args[0]), *args[1:])  # NumPy calls back only for the table
        if not name.endswith(_OF_SEQUENCES):
            args = tuple(traced(recording(a)) if holds_symbols(a) else a for a in args)
        elif name == "select":
            args = (recording(args[0]), *args[1:])
        return with_room_for_symbols(self.original(*args, **kwargs))


class _ModuleOfStandIns(ModuleType):
    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        is_tracing = getattr(_local, "is_tracing", False)
        if is_tracing and is_users(sys._getframe(1).f_globals) and _is_numpy_function(value):
            return _StandIn(value)
        return value


@contextmanager
def stand_ins(namespaces: Iterable[dict[str, Any]]) -> Iterator[None]:
    """`namespaces` are the globals of modules that may have run `from numpy import zeros`."""
    with _lock, ExitStack() as undo:
        for namespace in filter(is_users, namespaces):
            imported = {k: v for k, v in list(namespace.items()) if _is_numpy_function(v)}
            undo.callback(namespace.update, imported)
            namespace.update({name: _StandIn(value) for name, value in imported.items()})
        for module in _MODULES:
            undo.callback(setattr, module, "__class__", type(module))
            module.__class__ = _ModuleOfStandIns
        undo.callback(setattr, _local, "is_tracing", False)
        _local.is_tracing = True
        yield
