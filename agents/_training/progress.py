"""How far an agent has come."""

from typing import Any, NamedTuple

import numpy as np

from clipenvs._checks import Array

from .normalisation import Normalisation

_BLOCK = 256  # rows


class History(NamedTuple):
    """A row for each iteration. Adding one copies only the last few."""

    blocks: tuple[Array, ...]
    latest: tuple[tuple[float, ...], ...] = ()

    def with_row(self, row: tuple[float, ...]) -> "History":
        history = History(self.blocks, (*self.latest, row))
        return history if len(history.latest) < _BLOCK else history.with_rows(self.blocks[0][:0])

    def with_rows(self, rows: Array) -> "History":
        *blocks, last = self.blocks
        rows = np.concatenate([np.reshape(self.latest, (-1, last.shape[1])), rows])
        while blocks and len(last) <= 2 * len(rows):  # so that there are about log(n) of them
            last, rows = blocks.pop(), np.concatenate([last, rows])
        return History((*blocks, last, rows))

    def table(self) -> Array:
        return np.concatenate(self.with_rows(self.blocks[0][:0]).blocks)

    def last_row(self) -> Any:
        return self.latest[-1] if self.latest else self.blocks[-1][-1]


class Progress(NamedTuple):
    state: Any  # the trainer's own
    calibration: Normalisation  # from the first rollouts. A critic keeps it
    history: History
    iterations: int = 0
    timesteps: int = 0
    policy: Array | None = None  # the weights to act on, where they are known without a rollout

    def after(self, state: Any, steps: int, figures: tuple[float, ...]) -> "Progress":
        """One iteration later. `figures` is its row of the history, less the timesteps."""
        timesteps = self.timesteps + steps
        history = self.history.with_row((*figures[:3], timesteps, *figures[3:]))
        return Progress(state, self.calibration, history, self.iterations + 1, timesteps)
