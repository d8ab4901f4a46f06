"""The whole of `clipenvs compare`: run, write the files, and print."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import Console

from .._files import make_writable_folder
from . import comparison, report, tables
from .plan import Pairing


def carry_out(
    pairings: Sequence[Pairing], out: Path, jobs: int | None, scheduler: str | None, quick: bool
) -> None:
    # A trial never replaces the study's tables.
    folder = report.PAGE.folder_for(out / "quick" if quick else out, quick)
    make_writable_folder(folder)
    compared, outcome = comparison.measure(pairings, out, jobs, scheduler)
    if compared:
        whole = [each.pairing for each in compared]
        left_out = [f"{each.name}, {each.problem.name}" for each in pairings if each not in whole]
        tables.write_data(folder, compared)
        report.write_report(folder, compared, left_out, outcome.versions, quick)
        Console().print(*tables.summaries(compared))
        print("Scores are interquartile means. Failed runs are counted clipped, then unclipped.")
        if quick:
            print("A quick run has too few seeds for a verdict.")
        print(f"Report, figure and data: {folder / report.PAGE.name}")
    if failures := outcome.failures:
        raise RuntimeError(
            f"{len(failures)} of {len(outcome.results)} runs failed, and their rows are left out. "
            f"The same command retries them and keeps the rest. The first: {failures[0]}"
        )
