"""How far an agent has come."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array

from .loop import HISTORY, ITERATIONS


@dataclass(frozen=True)
class Progress:
    """It is replaced whole and never edited, so an interrupt cannot leave an agent half updated."""

    parameters: Array  # weights and Adam's two averages; the actor's columns, then the critic's
    counters: NDArray[np.int64]
    log: Array  # the history, and spare rows

    @classmethod
    def initial(cls, weights: Array) -> Self:
        parameters = np.array([weights, np.zeros_like(weights), np.zeros_like(weights)])
        return cls(parameters, np.zeros(4, np.int64), np.empty((0, len(HISTORY))))

    @property
    def iterations(self) -> int:
        return int(self.counters[ITERATIONS])

    @property
    def history(self) -> Array:
        return self.log[: self.iterations]

    def successor(self, iterations: int) -> Self:
        """A copy to work on, with room in its log for this many more iterations."""
        log, needed = self.log, self.iterations + iterations
        if len(log) < needed:
            log = np.concatenate([self.history, np.empty((needed, len(HISTORY)))])
        return type(self)(self.parameters.copy(), self.counters.copy(), log)
