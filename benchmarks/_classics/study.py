"""Carries the suite out, and makes its tables."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from statistics import median, median_high, median_low

import clipenvs

from .._curve import COLUMNS
from .._files import write_csv
from .._report import Table, show
from .._runner.run import Json
from .._study import Request, Study, conducted
from .plan import Entry, plan

NEAR, NEAR_UNDER_NOISE = 1.0, 5.0  # percent
_MEASURED = ("cost", "arrived", "steps", "cpu_seconds")


def conduct(asked: Request) -> None:
    planned = plan(asked)
    command = "clipenvs compare --suite classics"
    with conducted(asked, command, quick_goes_apart=True, has_report=False) as study:
        study.finish(run for entry in planned for run in entry.runs)
        if not (entries := [entry for entry in planned if study.has(entry.runs)]):
            return
        write_csv(
            path := study.folder / "classics.csv",
            ["problem", "learner", "seed", *_MEASURED, "optimum", "percent_above", "violation"],
            _run_rows(entries, study),
        )
        show([summary([entry for entry in entries if not entry.is_noisy], study)])
        if noisy := [entry for entry in entries if entry.is_noisy]:
            header = ["problem", "learner", "seed", *COLUMNS]
            write_csv(study.folder / "classics-curves.csv", header, _curve_rows(noisy, study))
            show(under_noise([*group], study) for _, group in groupby(noisy, lambda e: e.problem))
        print("Percentages are above the optimum, and times are medians.")
        print("A miss ends off the goal, or breaks a constraint by more than its tolerance.")
        print(f"Each run: {path}")


def percent_above(problem: str, result: Json) -> float:
    optimum = clipenvs.optima()[problem]
    counts = result["arrived"] and result.get("violation", 0) <= 1
    return 100 * (result["cost"] - optimum) / abs(optimum) if counts else math.inf


def _run_rows(entries: Sequence[Entry], study: Study) -> Iterator[Sequence[object]]:
    for problem, learner, _, runs in entries:
        for run in runs:
            scores = clipenvs.optima()[problem], percent_above(problem, study[run])
            measured = (study[run][name] for name in _MEASURED)
            yield problem, learner, run.seed, *measured, *scores, study[run].get("violation")


def _curve_rows(entries: Sequence[Entry], study: Study) -> Iterator[Sequence[object]]:
    for problem, learner, _, runs in entries:
        for run in runs:
            for point in zip(*(study[run]["curve"][name] for name in COLUMNS), strict=True):
                yield problem, learner, run.seed, *point


def summary(entries: Sequence[Entry], study: Study) -> Table:
    rows = [
        [problem, learner, *_cells(problem, [study[run] for run in runs], NEAR)]
        for problem, learner, _, runs in entries
    ]
    header = ("Problem", "Learner", "Median", "Worst", f"Within {NEAR:g}%", "CPU s")
    return Table(header, rows, words=(0, 1))


def under_noise(entries: Sequence[Entry], study: Study) -> Table:
    """One problem's. PPO's best cost is the median over its seeds of their best checkpoints."""
    problem = entries[0].problem
    results = {entry.learner: [study[run] for run in entry.runs] for entry in entries}
    curves = [each["curve"] for each in results.get("PPO", [])]
    best = median_high(min(curve["score"]) for curve in curves) if curves else None
    rows = [
        [name, *_cells(problem, own, NEAR_UNDER_NOISE), _seconds_to(best, own)]
        for name, own in results.items()
    ]
    if curves and results.get("BPTT"):
        seconds = median(each["cpu_seconds"] for each in results["BPTT"])
        stopped = [_stopped_after(seconds, curve) for curve in curves]
        rows.append(["PPO, in BPTT's time", *_cells(problem, stopped, NEAR_UNDER_NOISE), ""])
    header = (
        "Learner",
        "Median",
        "Worst",
        f"Within {NEAR_UNDER_NOISE:g}%",
        "CPU s",
        "To PPO's best",
    )
    title = f"{problem}: the optimum is {clipenvs.optima()[problem]:.4g}"
    return Table(header, rows, title + ("" if best is None else f", and PPO's best {best:.4g}"))


def _stopped_after(seconds: float, curve: Json) -> Json:
    """At the first checkpoint that is no sooner, or else the last."""
    points = list(zip(curve["cpu_seconds"], curve["score"], strict=True))
    spent, cost = next((point for point in points if point[0] >= seconds), points[-1])
    return {"cost": cost, "arrived": True, "cpu_seconds": spent}


def _seconds_to(cost: float | None, results: Sequence[Json]) -> str:
    if cost is None or not results:
        return ""
    curves = (
        zip(each["curve"]["cpu_seconds"], each["curve"]["score"], strict=True) for each in results
    )
    seconds = median_low(
        min((t for t, score in each if score <= cost), default=math.inf) for each in curves
    )
    return "never" if math.isinf(seconds) else f"{seconds:.2f} s"


def _cells(problem: str, results: Sequence[Json], near: float) -> list[str]:
    if not results:
        return ["refuses", "", "", ""]
    excesses = [percent_above(problem, each) for each in results]
    return [
        *(_shown(each) for each in (median(excesses), max(excesses))),
        f"{sum(each <= near for each in excesses)} of {len(results)}",
        f"{median(each['cpu_seconds'] for each in results):.1f}",
    ]


def _shown(percent: float) -> str:
    return "miss" if math.isinf(percent) else f"{percent:z.{3 if percent < NEAR else 1}f}%"
