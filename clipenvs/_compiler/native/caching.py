"""Numba compilation, with a disk cache that cannot go stale.

Numba checks only the file in which a cached function stands, and two processes that add different
signatures to one cache index can swap each other's code. So each entry point gets cache files of
its own, named after all the source it could reach, and is only ever called with one signature.
"""

import hashlib
import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code here never allocates, so it does without Numba's reference counting.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def compiled(function: Function) -> Function:
    """Mark a function that only other compiled code calls."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def entry_point(function: Function, variant: str = "") -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where possible."""
    package = function.__module__.partition(".")[0]
    function.__qualname__ = f"{function.__name__}_{variant}_{_fingerprint(package)}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # nowhere to write: it runs uncached
        dispatcher.enable_caching()
    return cast(Function, dispatcher)


@contextmanager
def announcing(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce`, once, if Numba has to compile something inside this block."""
    once = cache(announce)

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            once()

        def on_end(self, _: Any) -> None: ...

    with event.install_listener("numba:compile", Announcer()):
        yield


@cache
def _fingerprint(package: str) -> str:
    digest = hashlib.sha256()
    for name in ("clipenvs._compiler", package):
        for path in sorted(Path(importlib.import_module(name).__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
