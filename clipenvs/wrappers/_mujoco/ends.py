"""The boundaries of a MuJoCo env, and where the straight line through a step first meets one.

A boundary may read sensors, which only MuJoCo can work out and which may jump, as touch does. So
the crossing is found by a bracketing search, and is differentiated with the rest of the step.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import _checks as checks
from ..._checks import Array, Mask
from ..._compiler.graph import Program, variables
from ..._compiler.to_python import to_python
from ..._dynamics.physics import gradient
from .._differences import Indices
from .._ending import Ending
from .sensors import FEW_ROWS, Sensors

_SCAN = np.linspace(0.0, 1.0, 9)  # the first crossing is sought between two of these
_PRECISION = 1e-13  # of a fraction
_MOST_ROUNDS = 60


class Crossing(NamedTuple):
    inside: Array  # the fractions of each step just before it
    fraction: Array  # and just on or past it
    boundary: Indices


class Ends:
    """An `Ending`, traced. Its functions take rows of the state and then the sensors' readings."""

    def __init__(self, ending: Ending, sensors: Sensors, n: int) -> None:
        self.names, self.size = tuple(ending.boundaries), n + len(sensors.entries)
        self.each = [sensors.trace(f"boundary {k!r}", f, [n]) for k, f in ending.boundaries.items()]
        for name, height in zip(self.names, self.each, strict=True):
            if height.traced.is_stepwise(self.size):
                raise ValueError(
                    f"boundary {name!r} must be a signed distance that changes with the state, "
                    "such as lambda x: 1 - x[0], and not a constant or a comparison"
                )
        # One that depends on the action cannot rule out a start, and ends the first step at once.
        self.bars_starts = np.array([not sensors.depends_on_action(h) for h in self.each], bool)
        self.survival_reward = sensors.trace("survival_reward", ending.survival_reward, [n])
        prizes = ending.terminal_reward
        if isinstance(prizes, Mapping):
            checks.known_names("boundary in terminal_reward:", prizes, self.names, ValueError)
            self.prizes = [
                sensors.trace(f"terminal_reward of {name!r}", prizes.get(name, 0.0), [n])
                for name in self.names
            ]
        else:
            prize = sensors.trace("terminal_reward", prizes, [n])
            if not self.names and not prize.traced.is_zero:
                raise ValueError("terminal_reward is paid on a boundary, and there is none")
            self.prizes = [prize] * len(self.names)

    def heights(self, rows: Array) -> Array:
        """Shape (count, boundaries). Inside is above 0."""
        if not self.names or len(rows) > FEW_ROWS:
            found = [height(rows) for height in self.each]
            return np.reshape(found, (len(self.names), len(rows))).T
        return np.array([self._heights(*row) for row in rows.tolist()]).reshape(-1, len(self.names))

    @cached_property
    def _heights(self) -> Callable[..., Any]:
        x = variables(self.size)
        return to_python(Program(x, [height.traced(x)[0] for height in self.each]))

    def snapped(self, rows: Array, boundary: Indices) -> Array:
        """Rows that are just past a limit on one variable, put on it to the last digit."""
        rows = rows.copy()
        for row, index in zip(rows, boundary.tolist(), strict=True):
            height, *slopes = self._linearised[index](*row.tolist())
            if len(axes := np.flatnonzero(slopes)) == 1 and abs(slopes[axes[0]]) == 1:
                on_it = row - height * np.array(slopes)
                if abs(height) < 1e-9 and self._linearised[index](*on_it.tolist())[0] == 0:
                    row[:] = on_it
        return rows

    @cached_property
    def _linearised(self) -> list[Callable[..., Any]]:
        x = variables(self.size)
        heights = [height.traced(x)[0] for height in self.each]
        return [to_python(Program(x, [height, *gradient(height, x)])) for height in heights]

    def terminal_reward(self, rows: Array, boundary: Indices) -> Array:
        paid = np.zeros(len(rows))
        for index in set(boundary.tolist()):
            paid[boundary == index] = self.prizes[index](rows[boundary == index])
        return paid

    def first_crossing(self, along: Callable[[Indices, Array], Array], count: int) -> Crossing:
        """Of `count` lines that end outside. `along(lines, fractions)` gives their rows there."""
        lines, scan = np.arange(count), np.tile(_SCAN, (count, 1))
        heights = self._heights_along(along, lines, scan)
        is_outside = ~(heights > 0)
        is_outside[:, -1] |= heights[:, -1] == heights[:, -1].min(axis=1, keepdims=True)
        first = is_outside.any(axis=2).argmax(axis=1)
        is_met = is_outside[lines, first]
        pair = lines[:, None], np.column_stack([np.maximum(first - 1, 0), first])
        bracket, heights = scan[pair], heights[pair]

        # Each round tries both sides of the secant's root, which ends the search once that is
        # right, and the middle, which halves the bracket whatever the heights are like.
        for _ in range(_MOST_ROUNDS):
            lines = np.flatnonzero(bracket[:, 1] - bracket[:, 0] > 3 * _PRECISION)
            if not len(lines):
                break
            (low, high), watched = bracket[lines].T, is_met[lines, None]
            above, below = np.where(watched, heights[lines], np.inf).min(axis=2).T
            root = low + (high - low) * np.nan_to_num(above / (above - below), nan=0.5)
            tried = np.sort([root - _PRECISION, root + _PRECISION, (low + high) / 2], axis=0)
            tried = tried.clip(low, high).T
            found = self._heights_along(along, lines, tried)
            places = np.column_stack([low, tried, high])
            found = np.concatenate([heights[lines, :1], found, heights[lines, 1:]], axis=1)
            is_past: Mask = (~(found > 0) & watched).any(axis=2)
            is_past[:, -1] = True
            first = is_past.argmax(axis=1)
            pair = np.arange(len(lines))[:, None], np.column_stack([first - 1, first])
            bracket[lines], heights[lines] = places[pair], found[pair]
        boundary = np.where(is_met, heights[:, 1], np.inf).argmin(axis=1)
        return Crossing(bracket[:, 0], bracket[:, 1], boundary)

    def _heights_along(
        self, along: Callable[[Indices, Array], Array], lines: Indices, fractions: Array
    ) -> Array:
        rows = along(lines.repeat(fractions.shape[1]), fractions.ravel())
        return self.heights(rows).reshape(*fractions.shape, -1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name[0] != "_"}
