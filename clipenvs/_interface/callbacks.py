"""Lets compiled code call Python, although no exception can pass back through it."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._checks import Array
from .._compiler.native.to_llvm import LANES, SUCCESS

_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3)
_SIGNALS = sorted(map(int, signal.valid_signals()))


class Callbacks:
    """After the first exception each callback fails at once, and `running` then raises it."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self._functions: list[Any] = []  # kept alive
        self._may_raise = False

    def address_of(self, function: Callable[[int, int, int], None]) -> int:
        """Of a C function of up to three addresses, which returns SUCCESS or 0."""

        def guarded(first: int, second: int, third: int) -> int:
            try:
                try:
                    self._may_raise = True
                    if self.error is None:
                        function(first, second, third)
                finally:
                    self._may_raise = False
            except BaseException as error:
                self.error = self.error or error
            return SUCCESS if self.error is None else 0

        self._functions.append(_FUNCTION(guarded))
        return ctypes.cast(self._functions[-1], ctypes.c_void_p).value or 0

    @contextmanager
    def running(self) -> Iterator[None]:
        """Surrounds compiled code. Python may run a signal's handler just as a callback is entered
        or left, where its exception would be lost, so each handler is guarded too."""
        is_main = threading.current_thread() is threading.main_thread()
        found = {number: signal.getsignal(number) for number in _SIGNALS * is_main}
        handlers = {number: each for number, each in found.items() if callable(each)}
        is_inside = False

        def guarded(number: int, frame: Any) -> None:
            try:
                handlers[number](number, frame)
            except BaseException as error:
                if is_inside:
                    self.error = error
                if self._may_raise or not is_inside:
                    raise

        try:
            self.error = None
            for number in handlers:
                signal.signal(number, guarded)
            is_inside = True
            yield
        finally:
            is_inside = False
            for number, handler in handlers.items():
                if signal.getsignal(number) is guarded:
                    signal.signal(number, handler)
        error, self.error = self.error, None
        if error is not None:
            raise error


def lanes_at(address: int, rows: int) -> Array:
    """A view of compiled code's rows, with a row of its own for each lane."""
    memory = (ctypes.c_double * (rows * LANES)).from_address(address)
    return np.frombuffer(memoryview(memory)).reshape(rows, LANES).T
