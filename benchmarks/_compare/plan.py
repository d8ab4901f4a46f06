"""The study as data, and the runs it asks for."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

from clipenvs import _checks as checks
from clipenvs._extras import require

from .._runner import Run
from .._runner.run import Json
from . import model_based

STUDY: Json = tomllib.loads(files(__package__).joinpath("study.toml").read_text(encoding="utf-8"))
MOST_SEEDS = 1000  # hyperparameters were tuned on the seeds from here up
_QUICK_SEEDS, _QUICK_DIVISOR = 2, 10


@dataclass(frozen=True)
class Problem:
    name: str
    env: str
    measure: Literal["cost", "duration"]
    margin: float
    learned: float

    def has_learned(self, score: float) -> bool:
        return score <= self.learned if self.measure == "cost" else score >= self.learned


@dataclass(frozen=True)
class Pairing:
    """One learner on one problem: for each seed, a clipped run and an unclipped one."""

    learner: str
    problem: Problem
    pairs: list[tuple[Run, Run]]


PROBLEMS = {name: Problem(name, **facts) for name, facts in STUDY["problems"].items()}


def plan(
    learners: Sequence[str] = (),
    problems: Sequence[str] = (),
    seeds: int | None = None,
    *,
    quick: bool = False,
) -> list[Pairing]:
    """By default every learner on every problem, with the seeds that the study gives it."""
    learners = [name.upper() for name in learners] or list(STUDY["learners"])
    checks.known_names("learner", learners, STUDY["learners"], ValueError)
    problems = [name.lower() for name in problems]
    checks.known_names("problem", problems, PROBLEMS, ValueError)
    if seeds is not None:
        checks.whole("seeds", seeds, at_most=MOST_SEEDS)
    return [
        _pairing(learner, problem, _QUICK_SEEDS if quick else seeds, quick)
        for problem in PROBLEMS.values()
        if not problems or problem.name in problems
        for learner in STUDY["learners"]
        if learner in learners
    ]


def settings_of(learner: str, problem: Problem, *, clip: bool, quick: bool = False) -> Json:
    """All that a run depends on. The margins are not here: they only judge it."""
    entry = STUDY["learners"][learner]
    if "iterations" in entry:
        budget, hyperparameters = entry["iterations"], model_based.defaults(learner, problem.env)
    else:
        require("stable_baselines3", "sb3")
        hyperparameters = entry["shared"] | entry[problem.name]
        budget = hyperparameters.pop("steps")
    return {
        "learner": learner,
        "env": problem.env,
        "clip": clip,
        "budget": budget // _QUICK_DIVISOR if quick else budget,
        "hyperparameters": hyperparameters,
        "scoring": STUDY["scoring"] | {"measure": problem.measure},
    }


def _pairing(learner: str, problem: Problem, seeds: int | None, quick: bool) -> Pairing:
    entry = STUDY["learners"][learner]
    function = f"{__package__}.{'model_based' if 'iterations' in entry else 'model_free'}:train"
    clipped, unclipped = (
        settings_of(learner, problem, clip=clip, quick=quick) for clip in (True, False)
    )
    pairs = [
        (Run(function, clipped, seed), Run(function, unclipped, seed))
        for seed in range(seeds or entry["seeds"])
    ]
    return Pairing(learner, problem, pairs)


def runs_of(pairings: Sequence[Pairing]) -> list[Run]:
    """Seed by seed, so that a study stopped early holds some of everything."""
    runs = [run for pairing in pairings for pair in pairing.pairs for run in pair]
    return sorted(runs, key=lambda run: run.seed)
