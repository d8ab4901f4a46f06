"""Which runs the suite asks for, and their table."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median

from rich import box
from rich.console import Console
from rich.table import Table

import clipenvs
from clipenvs import _checks as checks
from clipenvs._extras import require

from .._compare.model_based import recorded
from .._compare.plan import MOST_SEEDS
from .._files import make_writable_folder, write_csv
from .._runner import Run, run_all
from .._runner.run import Json

SEEDS = {"BPTT": 10, "PPO": 3}
BUDGETS = {"BPTT": 5000, "PPO": 100_000}  # iterations, and steps
PPO_KEYWORDS = {"n_envs": 16, "n_steps": 128, "batch_size": 512, "gamma": 0.999}
NEAR = 1.0  # percent
_QUICK_SEEDS, _QUICK_DIVISOR = 2, 10
_HEADINGS = ("Problem", "Learner", "Median", "Worst", f"Within {NEAR:g}%", "CPU s")


def plan(
    learners: Sequence[str], problem: str | None, seeds: int | None, *, quick: bool
) -> list[Run]:
    learners = list(dict.fromkeys(name.upper() for name in learners)) or list(SEEDS)
    checks.known_names("learner", learners, SEEDS, ValueError)
    env_ids = list(clipenvs.optima())
    if problem is not None:
        checks.known_names("problem", [problem], env_ids, ValueError)
        env_ids = [problem]
    if seeds is not None:
        checks.whole("seeds", seeds, at_most=MOST_SEEDS)
    return [
        Run(f"{__package__}.runs:{learner.lower()}", settings, seed)
        for env_id in env_ids
        for learner in learners
        for settings in [_settings(learner, env_id, quick)]
        for seed in range(_QUICK_SEEDS if quick else seeds or SEEDS[learner])
    ]


def _settings(learner: str, env_id: str, quick: bool) -> Json:
    budget = BUDGETS[learner] // (_QUICK_DIVISOR if quick else 1)
    shared = {"learner": learner, "env": env_id, "budget": budget}
    if learner == "BPTT":
        return shared | recorded(learner, env_id, {})
    require("stable_baselines3", "sb3")
    return shared | {"hyperparameters": PPO_KEYWORDS}


def carry_out(
    runs: Sequence[Run], out: Path, jobs: int | None, scheduler: str | None, quick: bool
) -> None:
    folder = out / "quick" if quick else out  # a trial never replaces the study's table
    make_writable_folder(folder)
    outcome = run_all(runs, out, jobs=jobs, scheduler=scheduler)
    if failures := outcome.failures:
        raise RuntimeError(
            f"{len(failures)} of {len(runs)} runs failed. The same command retries them and keeps "
            f"the rest. The first: {failures[0]}"
        )
    rows = [_row(run, result or {}) for run, result in zip(runs, outcome.results, strict=True)]
    write_csv(folder / "classics.csv", list(rows[0]), [list(row.values()) for row in rows])
    Console().print(summary(rows))
    print("Costs are above the optimum. A miss ends off the goal. Times are medians.")
    print(f"Each run: {folder / 'classics.csv'}")


def _row(run: Run, result: Json) -> Json:
    optimum = clipenvs.optima()[run.settings["env"]]
    excess = 100 * (result["cost"] - optimum) / abs(optimum) if result["arrived"] else math.inf
    names = {"problem": run.settings["env"], "learner": run.settings["learner"], "seed": run.seed}
    return names | result | {"optimum": optimum, "percent_above": excess}


def summary(rows: Iterable[Json]) -> Table:
    groups: dict[tuple[str, str], list[Json]] = {}
    for row in rows:
        groups.setdefault((row["problem"], row["learner"]), []).append(row)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(_HEADINGS):
        table.add_column(heading, justify="left" if index < 2 else "right", no_wrap=True)
    for names, group in groups.items():
        excesses = [row["percent_above"] for row in group]
        table.add_row(
            *names,
            _shown(median(excesses)),
            _shown(max(excesses)),
            f"{sum(each <= NEAR for each in excesses)} of {len(group)}",
            f"{median(row['cpu_seconds'] for row in group):.1f}",
        )
    return table


def _shown(percent: float) -> str:
    return "miss" if math.isinf(percent) else f"{percent:z.{3 if percent < NEAR else 1}f}%"
