"""What `reproduce` and `compare` share on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

Jobs = Annotated[
    int | None, typer.Option(min=1, help="Local processes.", show_default="one for each core")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]


def check_seeds(quick: bool, seeds: int | None) -> None:
    if quick and seeds:
        raise ValueError("give --quick or --seeds, not both: a quick run has two seeds")


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt("interrupted; the same command carries on from here") from None
