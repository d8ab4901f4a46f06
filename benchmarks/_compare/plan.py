"""The study as data, and the runs it asks for."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from clipenvs import _checks as checks
from clipenvs._checks import Array
from clipenvs._extras import require

from .._runner import Run
from .._runner.run import Json
from . import model_based

STUDY: Json = tomllib.loads(files(__package__).joinpath("study.toml").read_text(encoding="utf-8"))
MOST_SEEDS = 1000  # the control's other seeds start this far on
_QUICK_SEEDS, _QUICK_DIVISOR = 2, 10


@dataclass(frozen=True)
class Problem:
    """`margin` and `learned` are in the units of `merit`."""

    name: str
    title: str
    env: str
    measure: Literal["cost", "duration"]
    unit: str
    margin: float
    learned: float
    optimum: float | None = None

    def merit(self, score: Array) -> Array:
        """The percentage above the optimum where that is known, and otherwise the score itself."""
        return score if self.optimum is None else 100 * (score / self.optimum - 1)

    def has_learned(self, merit: Array) -> NDArray[np.bool_]:
        return merit <= self.learned if self.measure == "cost" else merit >= self.learned


@dataclass(frozen=True)
class Pairing:
    """One learner on one problem: for each seed, a clipped run and an unclipped one.

    In a control the second run is clipped too, and has another seed.
    """

    learner: str
    problem: Problem
    pairs: list[tuple[Run, Run]]
    is_control: bool = False

    @property
    def name(self) -> str:
        return f"{self.learner} against itself" if self.is_control else self.learner

    @property
    def is_model_free(self) -> bool:
        return _is_model_free(self.learner)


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
    rows = [
        _pairing(learner, problem, _QUICK_SEEDS if quick else seeds, quick)
        for problem in PROBLEMS.values()
        if not problems or problem.name in problems
        for learner in STUDY["learners"]
        if learner in learners
    ]
    return rows + [_control(row) for row in rows if row.learner == STUDY["design"]["control"]]


def settings_of(learner: str, problem: Problem, *, clip: bool, quick: bool = False) -> Json:
    """All that a run depends on. The margins are not here: they only judge it."""
    entry = STUDY["learners"][learner]
    if _is_model_free(learner):
        require("stable_baselines3", "sb3")
        hyperparameters = entry["shared"] | entry[problem.name]
        own = {"budget": hyperparameters.pop("steps"), "hyperparameters": hyperparameters}
    else:
        learner, given = entry.get("agent", learner), entry.get("hyperparameters", {})
        own = {"budget": entry["iterations"], **model_based.recorded(learner, problem.env, given)}
    if quick:
        own["budget"] //= _QUICK_DIVISOR
    scoring = STUDY["scoring"] | {"measure": problem.measure}
    return {"learner": learner, "env": problem.env, "clip": clip, **own, "scoring": scoring}


def _is_model_free(learner: str) -> bool:
    return "iterations" not in STUDY["learners"][learner]


def _pairing(learner: str, problem: Problem, seeds: int | None, quick: bool) -> Pairing:
    function = f"{__package__}.{'model_free' if _is_model_free(learner) else 'model_based'}:train"
    clipped, unclipped = (
        settings_of(learner, problem, clip=clip, quick=quick) for clip in (True, False)
    )
    first = STUDY["design"]["first_seed"]
    count = seeds or STUDY["learners"][learner]["seeds"][problem.name]
    pairs = [
        (Run(function, clipped, seed), Run(function, unclipped, seed))
        for seed in range(first, first + count)
    ]
    return Pairing(learner, problem, pairs)


def _control(row: Pairing) -> Pairing:
    pairs = [(run, Run(run.function, run.settings, run.seed + MOST_SEEDS)) for run, _ in row.pairs]
    return Pairing(row.learner, row.problem, pairs, is_control=True)


def runs_of(pairings: Sequence[Pairing]) -> list[Run]:
    """Each run once, and pair by pair, so that a study stopped early holds some of everything."""
    pairs = sorted((pair for each in pairings for pair in each.pairs), key=lambda p: p[0].seed)
    return list({run.key: run for pair in pairs for run in pair}.values())
