"""`clipenvs compare`."""

from pathlib import Path
from typing import Annotated

import typer

from .study_options import Jobs, Scheduler, check_seeds, resumable


def compare(
    out: Annotated[
        Path, typer.Option(help="The folder for the report. Runs already in it are reused.")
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
    from .._compare import plan, study

    check_seeds(quick, seeds)
    pairings = plan.plan(learner or (), () if problem is None else [problem], seeds, quick=quick)
    with resumable():
        study.carry_out(pairings, out, jobs, scheduler, quick)
