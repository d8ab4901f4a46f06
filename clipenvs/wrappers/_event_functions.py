"""A wrapped env's boundaries as functions of a learner's rows, for the gradient of near misses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._compiler.graph import variables
from .._compiler.tracing.trace import flattened
from .._dynamics.physics import Physics, gradient


class EventFunctions:
    """The boundaries and terminal costs of `physics`, on rows that hold its state.

    Args:
        physics: Of the straight-line System that clips the env's last step.
        state: Where in a row that System's state lies.
        by_observation: `(rows, slopes by that state) -> slopes by the observation`.
    """

    def __init__(
        self,
        physics: Physics,
        state: slice = slice(None),
        by_observation: Callable[[Array, Array], Array] = lambda rows, slopes: slopes,
    ) -> None:
        self._state, self._by_observation = state, by_observation
        x = variables(len(physics.magnitudes))
        heights = physics.boundary_heights(x)
        self._heights = flattened(x, heights)
        self._touches = [
            flattened(x, [*cost(x), *gradient(height, x)])
            for height, cost in zip(heights, physics.terminal_costs, strict=True)
        ]

    def heights(self, rows: Array) -> Array:
        """Each event function at each row, shape (count, boundaries). Inside is above 0."""
        return self._heights.on_rows(rows[:, self._state]).T

    def touch(self, rows: Array, which: NDArray[np.integer[Any]]) -> tuple[Array, Array]:
        """The cost of ending at each row, and the gradient of the event function that `which`
        indexes by the observation, shape (count, n)."""
        states = rows[:, self._state]
        found = np.zeros((len(rows), 1 + states.shape[1]))
        for index in np.unique(which):
            found[which == index] = self._touches[index].on_rows(states[which == index]).T
        return found[:, 0], self._by_observation(rows, found[:, 1:])
