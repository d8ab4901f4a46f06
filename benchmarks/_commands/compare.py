"""`clipenvs compare`."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from .study_options import Jobs, Scheduler

# Each suite's package, and its default folder in results/.
SUITES = {"paper": "compare", "classics": "classics", "mujoco": "mujoco"}


def compare(
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder for the report. Runs already in it are reused.",
            show_default="results/compare, or results/SUITE",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Two seeds and a tenth of each budget.")
    ] = False,
    learner: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this one, such as PPO or BPTT. May be repeated."),
    ] = None,
    problem: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this one, such as lander or cartpole.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, help="Give every learner this many seeds.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    suite: Annotated[
        str, typer.Option(metavar="NAME", help=f"Which problems: {', '.join(SUITES)}.")
    ] = "paper",
    merge: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also put the rows in this summary CSV, and draw it."),
    ] = None,
) -> None:
    """Measure which learners care about clipping, Stable-Baselines3's beside ours."""
    if suite not in SUITES:
        raise ValueError(f"--suite must be one of {', '.join(SUITES)}, got {suite!r}")
    if merge and suite != "paper":
        raise ValueError(f"--merge is for the paper suite alone, got --suite {suite}")

    from .._study import Request

    out = out or Path("results", SUITES[suite])
    asked = Request(out, quick, seeds, jobs, scheduler, learner or (), problem, merge)
    import_module(f"clipbench._{SUITES[suite]}.study").conduct(asked)
