"""One call of `learn`: how long it goes on, its progress bar, and who may touch the agent."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

from clipenvs import _checks as checks
from clipenvs._interface.callbacks import SignalGuard
from clipenvs._locks import new_lock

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


class Signals(SignalGuard):
    """Python drops an exception that is raised in a finaliser, and any `except` may swallow one.
    So what a handler raises is also kept, for `check` to raise again."""

    def __init__(self) -> None:
        self.raised: list[BaseException] = []
        super().__init__(self._keep)

    def _keep(self, error: BaseException) -> bool:
        self.raised.append(error)
        return True

    def check(self) -> None:
        if self.raised:
            raise self.raised.pop()


class Turn:
    """The right to change an agent, which one thread has at a time."""

    def __init__(self) -> None:
        self._lock = new_lock()
        self._holder: int | None = None  # the thread that is in the middle of a change

    def take(self, change: Callable[..., Any], *arguments: Any) -> Any:
        """What `change` returns. A `with` block could be left open by an ill-timed signal."""
        if self._holder == threading.get_ident():
            raise RuntimeError(
                "this agent is in the middle of an iteration, so a signal handler or an env may "
                "only read or save it. Change it from learn's callback, or work on a copy"
            )
        if not self._lock.acquire(blocking=False):
            raise RuntimeError(
                "this agent is learning in another thread. Wait for that, or work on a copy"
            )
        try:
            self._holder = threading.get_ident()
            return change(*arguments)
        finally:
            self._holder = None
            self._lock.release()

    def between_iterations(self, callback: Callable[[], Any]) -> Any:
        """What `callback` returns. It may take the turn again."""
        try:
            self._holder = None
            return callback()
        finally:
            self._holder = threading.get_ident()
