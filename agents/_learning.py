"""One call of `learn`: how long it goes on, its progress bar, and who may touch the agent."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Self

from clipenvs import _checks as checks

from ._training.progress import Progress

_NO_LIMIT = 2**62


class Budget(NamedTuple):
    counter: str  # a field of `Progress`
    first: int
    size: int

    @classmethod
    def of(cls, iterations: int | None, timesteps: int | None, progress: Progress) -> Self:
        if (iterations is None) == (timesteps is None):
            raise TypeError(
                "learn takes either iterations or timesteps, as in learn(1000) or "
                f"learn(timesteps=100_000), got {'neither' if timesteps is None else 'both'}"
            )
        counter, size = (
            ("iterations", iterations) if timesteps is None else ("timesteps", timesteps)
        )
        return cls(counter, getattr(progress, counter), checks.whole(counter, size, at_least=0))

    def spent(self, progress: Progress) -> int:
        return int(getattr(progress, self.counter)) - self.first

    def left(self, progress: Progress) -> tuple[int, int]:
        """Iterations and timesteps."""
        left = min(self.size - self.spent(progress), _NO_LIMIT)
        return (left, _NO_LIMIT) if self.counter == "iterations" else (_NO_LIMIT, left)


@contextmanager
def bar(
    name: str, budget: Budget, figures: Sequence[str], is_shown: bool
) -> Iterator[Callable[[Progress], None]]:
    """Yields the function that moves the bar. `figures` names the columns of the history."""
    if not is_shown:
        yield lambda _: None
        return
    import rich.progress

    columns = rich.progress.Progress.get_default_columns()
    with rich.progress.Progress(*columns, "{task.fields[cost]}") as display:
        task = display.add_task(name, total=budget.size, cost="")
        shown = "return" if "return" in figures else "cost"
        column = figures.index(shown)
        yield lambda now: display.update(
            task, completed=budget.spent(now), cost=f"{shown} {now.history.last_row()[column]:.4g}"
        )


class Turn:
    """The right to change an agent, which one thread has at a time. A copy has its own."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()

    def __enter__(self) -> None:
        if not self._lock.acquire(blocking=False):
            raise RuntimeError(
                "this agent is learning in another thread. Wait for that, or work on a copy"
            )

    def __exit__(self, *_: object) -> None:
        self._lock.release()
