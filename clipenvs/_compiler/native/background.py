"""Compiles on a thread of its own, while the caller only waits and reports.

So the caller hears a signal at once, and what a handler raises cannot be lost in one of the
compiler's finalisers. LLVM is given little at a time, so that a compilation that nobody wants any
more soon stops, and neither a fork nor the process's exit waits long for it.
"""

import atexit
import gc
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, TypeVar

from llvmlite.binding import ffi

from ..._locks import await_at_fork

Result = TypeVar("Result")

_PATIENCE = 2.0  # seconds of compiling, after which the user is told
_REMINDER = 5.0  # seconds from one report to the next
_LOOK = 0.05  # seconds between looks for a signal that the system gave to another thread

_llvm = ffi.lib._lock  # llvmlite holds it for each of its calls
await_at_fork(_llvm)


class _Job:
    def __init__(self) -> None:
        self.is_abandoned = False
        self.stage = "working out the code"


_own = threading.local()
_collector = SimpleNamespace(is_paused=False)


def in_background(label: str, work: Callable[[], Result]) -> Result:
    """`work()`. `label` says what it makes, to a user who is kept waiting."""
    job, is_done = _Job(), threading.Event()
    outcome: dict[str, Any] = {}

    def run() -> None:
        _own.job = job
        try:
            outcome["result"] = work()
        except BaseException as error:
            outcome["error"] = error
        finally:
            is_done.set()

    thread = threading.Thread(target=run, name="clipenvs compiler", daemon=True)
    try:
        if not _could_start(thread):
            return work()
        began, due = time.monotonic(), _PATIENCE
        while not is_done.wait(_LOOK):
            if (waited := time.monotonic() - began) >= due:
                first = f"compiling {label}. The code is cached for later runs."
                later = f"still compiling after {waited:.0f} s: {job.stage}"
                if sys.stderr is not None:
                    print("clipenvs:", first if due == _PATIENCE else later, file=sys.stderr)
                due = waited + _REMINDER
    finally:
        job.is_abandoned = True
    thread.join()  # so that none is left over at a fork
    if "error" in outcome:
        raise outcome.pop("error")
    result: Result = outcome["result"]
    return result


def _could_start(thread: threading.Thread) -> bool:
    try:
        thread.start()
    except RuntimeError as error:  # at exit, or at the system's limit
        if not str(error).startswith("can't"):
            raise
        return False
    return True


def carry_on(stage: str | None = None) -> None:
    """Stop this thread's compilation if nobody waits for it, and else note how far it has come."""
    if (job := getattr(_own, "job", None)) is not None:
        if job.is_abandoned:
            raise CancelledError
        job.stage = stage or job.stage


@contextmanager
def long_call(stage: str | None = None) -> Iterator[None]:
    """For a call of LLVM's that is not worth starting once nobody waits."""
    with _llvm:
        carry_on(stage)
        yield


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """It would look through a large graph again and again, for a third of the Python work."""
    if gc.isenabled():
        _collector.is_paused = True
        gc.disable()
    try:
        yield
    finally:
        _resume_collector()


def _resume_collector() -> None:
    if _collector.is_paused:
        gc.enable()
        _collector.is_paused = False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_resume_collector)


@atexit.register
def _let_llvm_finish() -> None:
    """Its tables are about to be destroyed."""
    with _llvm:
        if _collector.is_paused:  # Python would look through the unfinished work as it exits
            gc.freeze()
