"""How long one call of `learn` goes on."""

from typing import NamedTuple, Self

from clipenvs import _checks as checks

from ._training.job import ITERATIONS, TIMESTEPS
from ._training.progress import Progress

_NO_LIMIT = 2**62


class Budget(NamedTuple):
    counter: int  # ITERATIONS or TIMESTEPS
    first: int
    size: int

    @classmethod
    def of(cls, iterations: int | None, timesteps: int | None, progress: Progress) -> Self:
        if (iterations is None) == (timesteps is None):
            raise TypeError(
                "learn takes either iterations or timesteps, as in learn(1000) or "
                f"learn(timesteps=100_000), got {'neither' if timesteps is None else 'both'}"
            )
        if timesteps is None:
            counter, size = ITERATIONS, checks.whole("iterations", iterations, at_least=0)
        else:
            counter, size = TIMESTEPS, checks.whole("timesteps", timesteps, at_least=0)
        return cls(counter, int(progress.counters[counter]), size)

    def spent(self, progress: Progress) -> int:
        return int(progress.counters[self.counter]) - self.first

    @property
    def last_iteration(self) -> int:
        return self._end_of(ITERATIONS)

    @property
    def last_step(self) -> int:
        return self._end_of(TIMESTEPS)

    def _end_of(self, counter: int) -> int:
        return min(self.first + self.size, _NO_LIMIT) if counter == self.counter else _NO_LIMIT
