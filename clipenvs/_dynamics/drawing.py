"""Draws the points at which episodes begin: a state, and after it the episode's parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .parameters import Named, Parameters, check_no_default_for_them, ranges_of, takes_parameters


class Drawing:
    """The points are not checked against any boundary."""

    def __init__(self, start: Any, size: int, clocks: int, parameters: Parameters) -> None:
        self._size, self._clocks, self._parameters = size, clocks, parameters
        self._function: Callable[..., Any] | None = start if callable(start) else None
        self._ranges = ranges_of(parameters)
        if parameters:
            check_no_default_for_them(start, 2)
        if self._function is None:  # then the whole point comes from one box
            low, high = np.hstack([start, self._ranges])
            self._low, self._width = low, high - low

    def parameters(self, rng: np.random.Generator, count: int, ranges: Array | None) -> Array:
        """From the System's ranges, or from others of shape (2, k) or (2, count, k)."""
        low, high = self._ranges if ranges is None else ranges
        return np.asarray(low + (high - low) * rng.random((count, len(self._parameters))))

    def point(self, rng: np.random.Generator, ranges: Array | None) -> Array:
        """The first of `points`, in half the time."""
        if self._function is not None or self._clocks or ranges is not None:
            return np.asarray(self.points(rng, 1, ranges)[0])
        return np.asarray(self._low + self._width * rng.random(len(self._low)))

    def points(
        self,
        rng: np.random.Generator,
        count: int,
        ranges: Array | None = None,
        spare: Array | None = None,
    ) -> Array:
        """They may be put in `spare`, which saves asking for fresh memory."""
        if self._function is not None:
            p = self.parameters(rng, count, ranges)
            wants_them = takes_parameters(self._function, 2)
            last = [Named(self._parameters, list(p.T.copy()), ValueError)] if wants_them else []
            states = self._function(rng, count, *last)
            points = np.hstack([checks.shaped("start(rng, count)", states, (count, self._size)), p])
        else:
            points = rng.random((count, len(self._low)), out=None if self._clocks else spare)
            columns = points.T  # in place and a column at a time, which is three times as fast
            np.multiply(columns, self._width[:, None], out=columns, order="C")
            np.add(columns, self._low[:, None], out=columns, order="C")
            if ranges is not None:
                points[:, self._size :] = self.parameters(rng, count, ranges)
        return np.insert(points, [self._size] * self._clocks, 0.0, 1) if self._clocks else points
