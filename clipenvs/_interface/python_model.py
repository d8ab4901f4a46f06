"""Any `model_jacobians` as a learner's problem, which the compiled loop calls back into."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._compiler.native.to_llvm import LANES, SUCCESS
from .._envs.variation import refuse_if_varied
from .._jacobians import pack
from .problem import Problem
from .steps import Layout, Stepper

_POINTER = ctypes.POINTER(ctypes.c_double)
_FORWARD = ctypes.CFUNCTYPE(ctypes.c_int64, _POINTER, _POINTER)
_WORK = 10**6  # of a step through Python, in a compiled one's operations


def address_of(callback: Any) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


class PythonModel(Problem):
    """Its state is the observation."""

    is_compiled = False

    def __init__(self, env: gymnasium.Env[Any, Any], source: Any) -> None:
        super().__init__(env, source)
        refuse_if_varied(source)
        n, m = self.n, self.m
        self._at = Layout.of(n, m, n + 4 + (n + 1) * (n + m))
        self._error: BaseException | None = None
        self._callback = _FORWARD(self._forward)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.env, self._source)

    def fresh_starts(self, rng: np.random.Generator, count: int) -> Array:
        seeds = rng.integers(2**31, size=count).tolist()
        return np.array([self._source.reset(seed=seed)[0] for seed in seeds], dtype=np.float64)

    def starts_at(self, given: ArrayLike) -> Array:
        states = self.given_starts(given)
        return np.array([self._source.reset(options={"state": s})[0] for s in states], np.float64)

    def stepper(self) -> Stepper:
        address = address_of(self._callback)
        return Stepper(address, 0, self.n, self.m, np.ones(self.n), self._at, _WORK)

    def check_steps(self, states: Array, actions: Array) -> None:
        flat = pack(self._source.model_jacobians(states, actions))
        for state in states[~np.isfinite(flat).all(axis=1)][:1]:
            raise ValueError(f"the model gave NaN or infinity at observation {state.tolist()}")

    def _forward(self, inputs: Any, _: Any) -> int:
        at, n = self._at, self.n
        lanes = np.ctypeslib.as_array(inputs, (at.size, LANES)).T
        live = lanes[:, at.live] > 0
        lanes[:, at.next_state :] = 0
        lanes[:, at.next_state : at.reward], lanes[:, at.boundary] = lanes[:, :n], -1
        try:
            step = self._source.model_jacobians(lanes[live, :n], lanes[live, at.action : at.live])
            flat = pack(step)
            lanes[live, at.next_state : at.goes_on] = flat[:, : n + 2]
            lanes[live, at.goes_on] = 1 - flat[:, n + 2]
            lanes[live, at.boundary] = flat[:, n + 2] - 1  # it does not say which
            lanes[live, at.memo :] = flat[:, n + 3 : -(n + self.m)]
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
