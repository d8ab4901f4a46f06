"""A wrapped env's boundaries as functions of a learner's rows, for the gradient of near misses."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._compiler.graph import variables
from .._compiler.tracing.trace import Traced, flattened
from .._dynamics.physics import gradient


class EventFunctions:
    """Boundaries and terminal costs, on rows that hold their arguments.

    Args:
        heights: The event functions.
        costs: The terminal cost on each.
        columns: Where in a row their arguments are.
        by_observation: `(rows, slopes by those arguments) -> slopes by the observation`.
    """

    def __init__(
        self,
        heights: Sequence[Traced],
        costs: Sequence[Traced],
        columns: NDArray[np.intp],
        by_observation: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        self._columns, self._by_observation = columns, by_observation
        x = variables(len(columns))
        nodes = [height(x)[0] for height in heights]
        self._heights = flattened(x, nodes)
        self._touches = [
            flattened(x, [*cost(x), *gradient(height, x)])
            for height, cost in zip(nodes, costs, strict=True)
        ]

    def heights(self, rows: Array) -> Array:
        """Each event function at each row, shape (count, boundaries). Inside is above 0."""
        return self._heights.on_rows(rows[:, self._columns]).T

    def touch(self, rows: Array, which: NDArray[np.integer[Any]]) -> tuple[Array, Array]:
        """The cost of ending at each row, and the gradient of the event function that `which`
        indexes by the observation, shape (count, n)."""
        states = rows[:, self._columns]
        found = np.zeros((len(rows), 1 + states.shape[1]))
        for index in np.unique(which):
            found[which == index] = self._touches[index].on_rows(states[which == index]).T
        cost, slopes = found[:, 0], found[:, 1:]
        return cost, slopes if self._by_observation is None else self._by_observation(rows, slopes)
