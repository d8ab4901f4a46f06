"""Carries the design out, and then times the race."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from rich.console import Console

from clipenvs._threads import default_threads

from .._files import make_writable_folder
from .._runner import Failure, Run, run_all
from . import report, tables
from .plan import Arm


def carry_out(
    arms: Sequence[Arm], out: Path, jobs: int | None, scheduler: str | None, quick: bool
) -> None:
    folder = report.PAGE.folder_for(out, quick)
    make_writable_folder(folder)
    failures: list[Failure] = []
    versions = {"mujoco": [version("mujoco")]}

    def finish(wanted: list[tuple[Arm, Run]], is_timed: bool = False) -> None:
        runs = [run for _, run in wanted]
        if is_timed:  # here, and alone
            outcome = run_all(runs, out, jobs=1)
        else:
            outcome = run_all(runs, out, jobs=jobs, scheduler=scheduler)
        failures.extend(outcome.failures)
        versions.update(outcome.versions)
        for (arm, run), result in zip(wanted, outcome.results, strict=True):
            if result is not None and is_timed:
                arm.timed = result | {"seed": run.seed, "threads": run.settings["threads"]}
            elif result is not None:
                arm.results[run.seed] = result

    finish([(arm, run) for arm in arms for run in arm.runs()])
    raced = [arm for arm in arms if arm.is_raced and len(arm.results) == len(arm.seeds)]
    finish([(arm, arm.timed_run(default_threads())) for arm in raced], is_timed=True)

    if done := [arm for arm in arms if arm.results]:
        report.write_report(folder, done, versions, quick)
        Console().print(*tables.for_terminal(done))
        print(f"The report: {folder / report.PAGE.name}")
    if failures:
        raise RuntimeError(
            f"{len(failures)} runs failed, and are left out. The same command retries them and "
            f"keeps the rest. The first: {failures[0]}"
        )
