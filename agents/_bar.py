"""The progress bar of `learn`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._training.progress import Progress


@contextmanager
def bar(name: str, first: int, end: int, is_shown: bool) -> Iterator[Callable[[Progress], None]]:
    """Yields the function that moves the bar, which runs from iteration `first` to `end`."""
    if not is_shown:
        yield lambda _: None
        return
    import rich.progress

    columns = rich.progress.Progress.get_default_columns()
    with rich.progress.Progress(*columns, "{task.fields[cost]}") as display:
        task = display.add_task(name, total=end - first, cost="")
        yield lambda now: display.update(
            task, completed=now.iterations - first, cost=f"cost {now.history[-1, 0]:.4g}"
        )
