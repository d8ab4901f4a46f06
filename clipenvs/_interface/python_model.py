"""Any `model_jacobians` as a learner's problem, which the compiled loop calls back into."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._envs.layers import overrides
from .._envs.variation import refuse_if_varied
from .._jacobians import pack
from .._locks import new_lock
from .callbacks import Callbacks, lanes_at
from .events import Events, events_in_python
from .problem import Problem
from .steps import Layout, Stepper

_WORK = 10**6  # of a step through Python, in a compiled one's operations

# By the env's id. Threads that share an env take turns with it.
_turns: WeakValueDictionary[int, Any] = WeakValueDictionary()
_adding = new_lock()


class PythonModel(Problem):
    """Its state is the observation."""

    is_compiled = False

    def __init__(self, env: gymnasium.Env[Any, Any], source: Any) -> None:
        super().__init__(env, source)
        self._check_parameters()
        n, m = self.n, self.m
        self._at = Layout.of(n, m, n + 4 + (n + 1) * (n + m))
        self._callbacks = Callbacks()
        self._forward_address = self._callbacks.address_of(self._forward)
        self._heed_address = self._callbacks.address_of(lambda *_: None)
        self._has_own_starts = hasattr(source, "_start_rows") and not overrides(source, "reset")
        with _adding:
            self._turn = _turns.setdefault(id(source), new_lock())

    def _check_parameters(self) -> None:
        refuse_if_varied(self._source)
        model = getattr(self._source, "_model_layer", None)
        if model is not None and model._parameters.are_random:
            raise ValueError(
                f"this {type(self._source).__name__}'s model_jacobians knows only one episode's "
                "parameters, so agents cannot draw them: use the plain env that clipenvs.wrap gives"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.env, self._source)

    def apart(self) -> Problem:
        if self._has_own_starts:
            return self
        try:
            with self._turn:
                return type(self)(*copy.deepcopy((self.env, self._source)))
        except (TypeError, ValueError, RuntimeError, copy.Error):  # it holds a file or the like
            return self

    def fresh_starts(self, rng: np.random.Generator, count: int) -> Array:
        return self._start_rows(rng.integers(2**31, size=count).tolist())

    def starts_at(self, given: ArrayLike) -> Array:
        states = self.given_starts(given)
        return self._start_rows([0] * len(states), states)

    def _start_rows(self, seeds: Sequence[int], states: Array | None = None) -> Array:
        with self._turn:
            if self._has_own_starts:
                return np.asarray(self._source._start_rows(seeds, states)[:, : self.n])
            if states is None:
                found = [np.array(self._source.reset(seed=seed)[0]) for seed in seeds]
            else:
                found = [np.array(self._source.reset(options={"state": s})[0]) for s in states]
        name = "the observation from reset(), like the observation space,"
        return np.array([checks.shaped(name, each, (self.n,)) for each in found])

    def stepper(self) -> Stepper:
        forward, scale = self._forward_address, np.ones(self.n)
        return Stepper(forward, 0, self.n, self.m, scale, self._at, _WORK, heed=self._heed_address)

    def events(self) -> Events:
        return self._events

    @cached_property
    def _events(self) -> Events:
        functions = getattr(self._source, "_event_functions", lambda: None)()
        if functions is None or overrides(self._source, "model_jacobians"):
            return Events()
        return events_in_python(functions, len(self.units.boundaries), self._at, self._callbacks)

    def check_steps(self, states: Array, actions: Array) -> None:
        with self._turn:
            flat = pack(self._source.model_jacobians(states, actions))
        for state in states[~np.isfinite(flat).all(axis=1)][:1]:
            raise ValueError(f"the model gave NaN or infinity at observation {state.tolist()}")

    @contextmanager
    def running(self, threads: int | None = None, is_rough: bool = False) -> Iterator[None]:
        with self._turn, self._callbacks.running():
            yield

    def _forward(self, step: int, *_: int) -> None:
        at, n = self._at, self.n
        lanes = lanes_at(step, at.size)
        live = lanes[:, at.live] > 0
        lanes[:, at.next_state :] = 0
        lanes[:, at.next_state : at.reward], lanes[:, at.boundary] = lanes[:, :n], -1
        flat = pack(self._source.model_jacobians(lanes[live, :n], lanes[live, at.action : at.live]))
        if flat.shape != (live.sum(), n + 3 + (n + 2) * (n + self.m)):
            raise ValueError(
                f"model_jacobians must give a row for each of the {live.sum()} observations, with "
                f"the shapes that Jacobians lists for {n} observations and {self.m} actions"
            )
        lanes[live, at.next_state : at.goes_on] = flat[:, : n + 2]
        lanes[live, at.goes_on] = 1 - flat[:, n + 2]
        lanes[live, at.boundary] = flat[:, n + 2] - 1  # it does not say which
        lanes[live, at.memo :] = flat[:, n + 3 : -(n + self.m)]
