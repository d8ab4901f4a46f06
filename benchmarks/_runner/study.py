"""A whole study: reuse what is stored, run the rest, and keep each run as it ends."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path

import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from clipenvs import _checks as checks

from .cluster import run_on_cluster
from .local import run_locally
from .run import Failure, Finished, Outcome, Run
from .store import Store
from .worker import installed_versions

MOST_JOBS = 1024


def run_all(
    runs: Sequence[Run], out: Path, *, jobs: int | None = None, scheduler: str | None = None
) -> Outcome:
    """Finish every run that `out` does not hold yet.

    They go to `jobs` local processes, by default one for each core, or to the Dask cluster at
    `scheduler`. Progress, warnings and failures are shown on standard error.
    """
    if jobs is not None and scheduler is not None:
        raise ValueError("give --jobs or --scheduler, not both: a cluster has its own workers")
    jobs = joblib.cpu_count() if jobs is None else checks.whole("jobs", jobs, at_most=MOST_JOBS)
    console = Console(stderr=True)

    def warn(text: str) -> None:
        console.print(text, style="yellow", markup=False, highlight=False, soft_wrap=True)

    store = Store(Path(out), warn)
    distinct = {run.key: run for run in runs}
    finished = {key: stored for key, run in distinct.items() if (stored := store.load(run))}
    reused = len(finished)
    if reused:
        console.print(f"Reusing {reused} of {len(distinct)} runs.", highlight=False)
    for library, used in _versions(finished.values()).items():
        if used != [installed := installed_versions().get(library, used[0])]:
            warn(
                f"Stored runs used {library} {' and '.join(used)}, and {installed} is installed "
                "here. They are reused: choose another folder with --out to repeat them."
            )

    failures: dict[str, Failure] = {}
    if remaining := [run for key, run in distinct.items() if key not in finished]:
        store.prepare()
        endings = (
            run_locally(remaining, jobs)
            if scheduler is None
            else run_on_cluster(remaining, scheduler, warn)
        )
        columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
        with closing(endings), Progress(*columns, console=console) as progress:
            bar = progress.add_task("Runs", total=len(distinct), completed=reused)
            for ended in endings:
                if isinstance(ended, Failure):
                    failures[ended.run.key] = ended
                    warn(f"Failed: {ended} (details in {store.log(ended)})")
                else:
                    store.save(ended)
                    finished[ended.run.key] = ended
                progress.advance(bar)
    return Outcome(
        results=[finished[run.key].result if run.key in finished else None for run in runs],
        failures=[failures[key] for key in distinct if key in failures],
        reused=reused,
        versions=_versions(finished.values()),
    )


def _versions(finished: Iterable[Finished]) -> dict[str, list[str]]:
    used: dict[str, set[str]] = {}
    for each in finished:
        for library, version in each.versions.items():
            used.setdefault(library, set()).add(str(version))
    return {library: sorted(versions) for library, versions in used.items()}
