"""`clipenvs reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from .study_options import Jobs, Scheduler, check_seeds, resumable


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
    from rich.console import Console

    from .._files import make_writable_folder
    from .._reproduce import claims, experiments, measurements, report, tables

    check_seeds(quick, seeds)
    folder = report.PAGE.folder_for(out, quick)
    make_writable_folder(folder)
    chosen = [
        each.shortened() if quick else each.with_at_least(seeds or 1)
        for each in experiments.EXPERIMENTS
    ]
    with resumable():
        measured = measurements.measure(chosen, out, jobs, scheduler)
    sections = claims.judge(measured)
    tables.write_data(folder, measured, sections)
    report.write_report(folder, measured, sections, quick)

    Console().print(tables.summary(sections), "")
    if quick:
        print("A quick run has too few seeds for a verdict on learning.")
    if folder != out:
        print(f"The full report in {out} is left as it was.")
    print(f"Report, figures and data: {folder / report.PAGE.name}")
