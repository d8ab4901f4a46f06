"""The one driver of `reproduce` and of each suite of `compare`."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from clipenvs import _checks as checks

from . import _report as report
from ._files import make_writable_folder
from ._runner import Failure, Run, run_all
from ._runner.run import Json

MOST_SEEDS = 1000
_QUICK_SEEDS, _QUICK_DIVISOR = 2, 10


@dataclass(frozen=True)
class Request:
    """The command's flags, and what they leave of a design."""

    out: Path = Path()
    quick: bool = False
    seeds: int | None = None
    jobs: int | None = None
    scheduler: str | None = None
    learners: Sequence[str] = ()
    problem: str | None = None
    merge: Path | None = None

    def __post_init__(self) -> None:
        if self.quick and self.seeds:
            raise ValueError("give --quick or --seeds, not both: a quick run has two seeds")
        if self.seeds is not None:
            checks.whole("seeds", self.seeds, at_most=MOST_SEEDS)

    def learners_among(self, known: Collection[str]) -> list[str]:
        return _chosen("learner", self.learners, known)

    def problems_among(self, known: Collection[str]) -> list[str]:
        return _chosen("problem", () if self.problem is None else [self.problem], known)

    def seed_range(self, count: int, first: int = 0) -> range:
        count = min(count, _QUICK_SEEDS) if self.quick else self.seeds or count
        return range(first, first + count)

    def budget(self, full: int) -> int:
        return full // _QUICK_DIVISOR if self.quick else full


def _chosen(kind: str, names: Sequence[str], known: Collection[str]) -> list[str]:
    spellings = {name.lower(): name for name in known}
    names = [spellings.get(name.lower(), name) for name in names]
    checks.known_names(kind, names, known, ValueError)
    return [name for name in known if name in names or not names]


@dataclass
class Study:
    """The results so far, and the `folder` for what is made of them."""

    asked: Request
    command: str
    folder: Path
    results: dict[str, Json] = field(default_factory=dict)  # by a run's key
    failures: list[Failure] = field(default_factory=list)
    versions: dict[str, list[str]] = field(default_factory=dict)

    def finish(self, runs: Iterable[Run], *, alone: bool = False) -> None:
        """Do those that are not stored. Runs that are timed go `alone`: here, one at a time."""
        runs, asked = list(runs), self.asked
        jobs, scheduler = (1, None) if alone else (asked.jobs, asked.scheduler)
        outcome = run_all(runs, asked.out, jobs=jobs, scheduler=scheduler)
        ended = zip(runs, outcome.results, strict=True)
        self.results |= {run.key: result for run, result in ended if result is not None}
        self.failures += outcome.failures
        for library, used in outcome.versions.items():
            self.versions[library] = sorted({*self.versions.get(library, ()), *used})

    def __getitem__(self, run: Run) -> Json:
        return self.results[run.key]

    def has(self, runs: Iterable[Run]) -> bool:
        """A row is reported only if it has all its runs, since the survivors would be biased."""
        return all(run.key in self.results for run in runs)

    def write_report(self, template: str, **fields: object) -> None:
        path = report.write_page(
            self.folder, template, self.command, self.asked.quick, versions=self.versions, **fields
        )
        print(f"Report, figures and data: {path}")


@contextmanager
def conducted(
    asked: Request, command: str, *, quick_goes_apart: bool = False, has_report: bool = True
) -> Iterator[Study]:
    """A study whose folder is known to be safe. Any failed run is raised when the block ends."""
    folder = asked.out / "quick" if asked.quick and quick_goes_apart else asked.out
    if has_report:
        folder = report.folder_for(folder, command, asked.quick)
    make_writable_folder(folder)
    study = Study(asked, command, folder)
    try:
        yield study
    except KeyboardInterrupt:
        raise KeyboardInterrupt("interrupted; the same command carries on from here") from None
    if failures := study.failures:
        raise RuntimeError(
            f"{len(failures)} of {len(failures) + len(study.results)} runs failed, and nothing "
            "that rests on them is reported. The same command retries them and keeps the rest. "
            f"The first: {failures[0]}"
        )
