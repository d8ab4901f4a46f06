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


class SignalGuard:
    """Within its block, what a signal's handler raises is shown to `note`, and is raised only if
    that returns True."""

    def __init__(self, note: Callable[[BaseException], bool]) -> None:
        self._note, self._is_inside = note, False
        is_main = threading.current_thread() is threading.main_thread()
        found = {number: signal.getsignal(number) for number in _SIGNALS * is_main}
        self._handlers = {number: each for number, each in found.items() if callable(each)}

    def __enter__(self) -> None:
        try:
            for number in self._handlers:
                signal.signal(number, self)
        except BaseException:
            self.__exit__()
            raise
        self._is_inside = True

    def __exit__(self, *_: object) -> None:
        self._is_inside = False
        for number, handler in self._handlers.items():
            if signal.getsignal(number) is self:
                signal.signal(number, handler)

    def __call__(self, number: int, frame: Any) -> None:
        try:
            self._handlers[number](number, frame)
        except BaseException as error:
            if not self._is_inside or self._note(error):
                raise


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
                self.error = error if self.error is None else self.error
            return SUCCESS if self.error is None else 0

        self._functions.append(_FUNCTION(guarded))
        return ctypes.cast(self._functions[-1], ctypes.c_void_p).value or 0

    @contextmanager
    def running(self) -> Iterator[None]:
        """Surrounds compiled code. Python may run a signal's handler just as a callback is entered
        or left, where its exception would be lost, so each handler is guarded too."""

        def note(error: BaseException) -> bool:
            self.error = error
            return self._may_raise

        self.error = None
        with SignalGuard(note):
            yield
        error, self.error = self.error, None
        if error is not None:
            raise error


def lanes_at(address: int, rows: int) -> Array:
    """A view of compiled code's rows, with a row of its own for each lane."""
    memory = (ctypes.c_double * (rows * LANES)).from_address(address)
    return np.frombuffer(memoryview(memory)).reshape(rows, LANES).T
