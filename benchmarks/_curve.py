"""A learner's scores against its steps and its time."""

import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from clipenvs._checks import Array

from ._runner.run import Json

Policy = Callable[[Array], Any]  # for a batch of observations
COLUMNS = ("steps", "wall_seconds", "cpu_seconds", "score")


class LearningCurve:
    """Its clocks start when it is made, and stop while a policy is being scored.

    A score is `due` at each of some numbers of steps. Learning is over after the last of them, or
    at a score of at least `goal`.
    """

    def __init__(
        self, score_now: Callable[[], float], due: Sequence[int] = (), goal: float | None = None
    ) -> None:
        self._score_now, self._due, self._goal = score_now, due, goal
        self._points: list[tuple[float, ...]] = []
        self._passed, self.is_over = 0, False
        self._origin = _now()

    def is_due(self, steps: int) -> bool:
        return bisect_right(self._due, steps) > self._passed

    def record(self, steps: int, finish: Callable[[], object] = lambda: None) -> None:
        """`finish` is work that a user who stopped here would wait for. It counts here alone."""
        paused = _now()
        finish()
        seconds = (_now() - self._origin).tolist()
        self._points.append((steps, *seconds, score := self._score_now()))
        self._passed = bisect_right(self._due, steps)
        has_won = self._goal is not None and score >= self._goal
        self.is_over = has_won or self._passed == len(self._due)
        self._origin += _now() - paused

    def columns(self) -> Json:
        return dict(zip(COLUMNS, map(list, zip(*self._points, strict=True)), strict=True))


def _now() -> Array:
    return np.array([time.perf_counter(), time.process_time()])


def checkpoints(budget: int, count: int) -> list[int]:
    """When to score: evenly on a log scale, up to the whole budget.

    Each is at most three times the one before, and the first is at least a thousandth of the last.
    """
    spaced = np.geomspace(budget, max(1, budget / min(1000, 3 ** (count - 1))), count)
    return sorted({round(point) for point in spaced.tolist()})
