"""How far an agent has come."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array

from .attempts import Attempts
from .job import HISTORY, ITERATIONS


@dataclass(frozen=True)
class Progress:
    """It is replaced whole and never edited, so an interrupt cannot leave an agent half updated."""

    attempts: Attempts
    surveyed: Array  # a frame
    counters: NDArray[np.int64]
    log: Array  # the history, and spare rows
    policy: Array | None  # the weights that the agent acts on, once they have been chosen
    carried: Any = ()  # a `Carried`, where learning is in windows

    @classmethod
    def of(cls, attempts: Attempts, surveyed: Array | None = None) -> Self:
        """Before the first iteration."""
        frame = np.empty((2, 0)) if surveyed is None else surveyed
        log = np.empty((0, len(HISTORY)))
        return cls(attempts, frame, np.zeros(2, np.int64), log, attempts.parameters[0, 0])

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
            log = np.concatenate([self.history, np.empty((needed, log.shape[1]))])
        attempts = Attempts(*(each.copy() for each in self.attempts))
        carried = self.carried and self.carried._make(each.copy() for each in self.carried)
        return type(self)(attempts, self.surveyed, self.counters.copy(), log, None, carried)
