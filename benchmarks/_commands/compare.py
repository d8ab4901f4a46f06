"""`clipenvs compare`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from .study_options import Jobs, Scheduler, check_seeds, resumable


class Request(NamedTuple):
    """What every suite is given."""

    out: Path
    quick: bool
    learners: list[str]
    problem: str | None
    seeds: int | None
    jobs: int | None
    scheduler: str | None


def _paper(asked: Request) -> None:
    from .._compare import plan, study

    problems = () if asked.problem is None else [asked.problem]
    pairings = plan.plan(asked.learners, problems, asked.seeds, quick=asked.quick)
    study.carry_out(pairings, asked.out, asked.jobs, asked.scheduler, asked.quick)


def _classics(asked: Request) -> None:
    from .._classics import study

    runs = study.plan(asked.learners, asked.problem, asked.seeds, quick=asked.quick)
    study.carry_out(runs, asked.out, asked.jobs, asked.scheduler, asked.quick)


def _mujoco(asked: Request) -> None:
    from .._mujoco import plan, study

    arms = plan.plan(asked.learners, asked.problem, asked.seeds, quick=asked.quick)
    study.carry_out(arms, asked.out, asked.jobs, asked.scheduler, asked.quick)


# Each suite's function, and its default folder.
SUITES: dict[str, tuple[Callable[[Request], None], str]] = {
    "paper": (_paper, "results/compare"),
    "classics": (_classics, "results/classics"),
    "mujoco": (_mujoco, "results/mujoco"),
}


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
) -> None:
    """Measure which learners care about clipping, Stable-Baselines3's beside ours."""
    if suite not in SUITES:
        raise ValueError(f"--suite must be one of {', '.join(SUITES)}, got {suite!r}")
    check_seeds(quick, seeds)
    run, folder = SUITES[suite]
    with resumable():
        run(Request(out or Path(folder), quick, learner or [], problem, seeds, jobs, scheduler))
