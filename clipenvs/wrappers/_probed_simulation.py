"""How learners step an env that is known only by its steps."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._checks import Array


class ProbedSimulation:
    """A `Simulation` of `clipenvs._interface.simulated`. A row is the state and the parameters."""

    state_size = memo_size = probes = 0

    def __init__(self, clipped: Any) -> None:
        self._clipped, self._n = clipped, clipped.env._n
        self.hidden = len(clipped.env._parameters.ranges)

    def names(self) -> None:
        return None

    def states(self, rows: Array) -> Array:
        return rows[:, : self._n]

    @contextmanager
    def running(self, threads: int, is_rough: bool) -> Iterator[None]:
        self._clipping = self._clipped._private_copy()._clipping
        try:
            yield
        finally:
            del self._clipping

    def advance(self, rows: Array, u: Array) -> tuple[Array, Array, Array, Array, Array]:
        with self._clipping.env._values_only():
            flat, boundary = self._steps(rows, u)
        n = self._n
        after = np.concatenate([flat[:, :n], rows[:, n:]], axis=1)
        return after, flat[:, n], flat[:, n + 1], boundary, rows[:, :0]

    def slopes(self, rows: Array, u: Array, memo: Array) -> Sequence[Array]:
        n = self._n
        return [self._steps(rows, u)[0][:, n + 3 :].reshape(len(rows), n + 2, -1)[:, : n + 1]]

    def pull_back(
        self, slopes: Sequence[Array], on_obs: Array, on_rest: Array, on_reward: Array
    ) -> tuple[Array, Array, Array]:
        by_input = (np.column_stack([on_obs, on_reward])[:, None] @ slopes[0])[:, 0]
        return by_input[:, : self._n], on_rest, by_input[:, self._n :]

    def _steps(self, rows: Array, u: Array) -> tuple[Array, Array]:
        x, values = rows[:, : self._n], rows[:, self._n :]
        flat = self._clipping.env._prober.packed(x, u, False, False, values)
        return flat, self._clipping.end_at_boundaries(x, u, flat, values)
