"""`clipenvs reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from .study_options import Jobs, Scheduler


def reproduce(
    out: Annotated[
        Path, typer.Option(help="The folder for the report. Runs already in it are reused.")
    ] = Path("results/reproduce"),
    quick: Annotated[
        bool, typer.Option("--quick", help="Two seeds and a tenth of the iterations.")
    ] = False,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, max=200, help="Give every experiment at least this many seeds."),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the paper's experiments, and judge each of its claims."""
    from .._reproduce.study import conduct
    from .._study import Request

    conduct(Request(out, quick, seeds, jobs, scheduler))
