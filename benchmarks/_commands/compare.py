"""`clipenvs compare`."""

from pathlib import Path
from typing import Annotated

import typer

from .study_options import Jobs, Scheduler, check_seeds, resumable


def compare(
    out: Annotated[
        Path, typer.Option(help="The folder for the results. Runs already in it are reused.")
    ] = Path("results/compare"),
    quick: Annotated[
        bool, typer.Option("--quick", help="Two seeds and a tenth of each budget.")
    ] = False,
    learner: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this one, such as PPO or BPTT. May be repeated."),
    ] = None,
    problem: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only lander, or only cartpole.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, help="Give every learner this many seeds.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Measure which learners care about clipping, Stable-Baselines3's beside ours."""
    from rich.console import Console

    from .._compare import comparison, figure, plan, tables
    from .._files import make_writable_folder

    check_seeds(quick, seeds)
    pairings = plan.plan(learner or (), () if problem is None else [problem], seeds, quick=quick)
    folder = out / "quick" if quick else out  # a trial never replaces the study's tables
    make_writable_folder(folder)
    with resumable():
        compared, failures = comparison.measure(pairings, out, jobs, scheduler)
    if compared:
        tables.write_data(folder, compared)
        figure.draw(compared, folder / "comparison.png")
        Console().print(*tables.summaries(compared))
        if quick:
            print("A quick run has too few seeds for a verdict.")
        print(f"Table, curves and figure: {folder}")
    if failures:
        raise RuntimeError(
            f"{len(failures)} of {len(plan.runs_of(pairings))} runs failed, and their rows are "
            f"left out. The same command retries them and keeps the rest. The first: {failures[0]}"
        )
