"""The progress bar of `learn`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ._budget import Budget
from ._training.progress import Progress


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
            task, completed=budget.spent(now), cost=f"{shown} {now.history[-1, column]:.4g}"
        )
