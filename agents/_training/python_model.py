"""Gives any `model_jacobians` the form of a compiled kernel, so that one loop serves all envs."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from clipenvs._compiler.native.kernel import SUCCESS
from clipenvs._compiler.native.to_llvm import LANES
from clipenvs._jacobians import pack

from .problem import Problem

_POINTER = ctypes.POINTER(ctypes.c_double)
_KERNEL = ctypes.CFUNCTYPE(ctypes.c_int64, _POINTER, _POINTER)


class PythonModel:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._error: BaseException | None = None
        self._callback = _KERNEL(self._run)
        self.address = int(ctypes.cast(self._callback, ctypes.c_void_p).value or 0)

    def _run(self, inputs: Any, outputs: Any) -> int:
        n, m = self._problem.n, self._problem.m
        points = np.ctypeslib.as_array(inputs, (n + m + 1, LANES)).T
        packed = np.ctypeslib.as_array(outputs, (n + 3 + (n + 1) * (n + m), LANES)).T
        live = points[:, -1] > 0
        packed[:] = 0
        packed[:, :n], packed[:, n + 2] = points[:, :n], 1
        try:
            step = self._problem.source.model_jacobians(points[live, :n], points[live, n:-1])
            packed[live] = pack(step)[:, : packed.shape[1]]
        except BaseException as error:
            self._error = error
        return SUCCESS if self._error is None else 0

    @contextmanager
    def running(self) -> Iterator[None]:
        """Raises afterwards what could not pass through compiled code: an error, or Ctrl-C."""

        def note_interrupt(*_: Any) -> None:
            self._error = KeyboardInterrupt()

        is_ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if is_ours:
            signal.signal(signal.SIGINT, note_interrupt)
        try:
            yield
        finally:
            if is_ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        error, self._error = self._error, None
        if error is not None:
            raise error
