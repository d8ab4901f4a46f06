"""The study as data, and the runs it asks for."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array
from clipenvs._extras import require

from .._agents import clipped_arm, recorded
from .._runner import Run
from .._runner.run import Json
from .._study import MOST_SEEDS, Request

STUDY: Json = tomllib.loads(files(__package__).joinpath("study.toml").read_text(encoding="utf-8"))
CONTROL = f"{STUDY['design']['control']} against itself"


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
    """One learner on one problem: a clipped run for each seed, and then an unclipped one.

    In the control the second arm is clipped too, and has other seeds.
    """

    name: str
    problem: Problem
    arms: tuple[list[Run], list[Run]]

    @property
    def is_control(self) -> bool:
        return self.name == CONTROL

    @property
    def runs(self) -> list[Run]:
        return [*self.arms[0], *self.arms[1]]

    @property
    def clipped_arm(self) -> str:
        """What it has that the unclipped arm lacks."""
        defaults = self.arms[0][0].settings.get("defaults")
        if defaults is None:
            return "clipped rewards and states, and no derivatives"
        return clipped_arm(defaults)


PROBLEMS = {name: Problem(name, **facts) for name, facts in STUDY["problems"].items()}


def plan(asked: Request) -> list[Pairing]:
    """By default every learner on every problem, with the seeds that the study gives it."""
    rows = [
        _pairing(learner, PROBLEMS[problem], asked)
        for problem in asked.problems_among(PROBLEMS)
        for learner in asked.learners_among(STUDY["learners"])
    ]
    return rows + [_control(row) for row in rows if row.name == STUDY["design"]["control"]]


def settings_of(learner: str, problem: Problem, *, clip: bool, quick: bool = False) -> Json:
    """All that a run depends on. The margins are not here: they only judge it."""
    entry = STUDY["learners"][learner]
    if "iterations" not in entry:
        require("stable_baselines3", "sb3")
        hyperparameters = entry["shared"] | entry[problem.name]
        budget, own = hyperparameters.pop("steps"), {"hyperparameters": hyperparameters}
    elif "hyperparameters" in entry:  # a preset, which never changes
        learner, budget = entry["agent"], entry["iterations"]
        own = {name: entry[name] for name in ("hyperparameters", "defaults")}
    else:
        budget, own = entry["iterations"], recorded(learner, problem.env, {})
    own["budget"] = Request(quick=quick).budget(budget)
    scoring = STUDY["scoring"] | {"measure": problem.measure}
    return {"learner": learner, "env": problem.env, "clip": clip, **own, "scoring": scoring}


def _pairing(learner: str, problem: Problem, asked: Request) -> Pairing:
    entry = STUDY["learners"][learner]
    function = f"{__package__}.{'model_based' if 'iterations' in entry else 'model_free'}:train"
    settings = settings_of(learner, problem, clip=True, quick=asked.quick)
    seeds = asked.seed_range(entry["seeds"][problem.name], STUDY["design"]["first_seed"])
    clipped, unclipped = (
        [Run(function, settings | {"clip": clip}, seed) for seed in seeds] for clip in (True, False)
    )
    return Pairing(learner, problem, (clipped, unclipped))


def _control(row: Pairing) -> Pairing:
    others = [replace(run, seed=run.seed + MOST_SEEDS) for run in row.arms[0]]
    return Pairing(CONTROL, row.problem, (row.arms[0], others))


def runs_of(pairings: Sequence[Pairing]) -> list[Run]:
    """Seed by seed, so that a study stopped early holds some of everything."""
    runs = (run for each in pairings for run in each.runs)
    return sorted(runs, key=lambda run: run.seed % MOST_SEEDS)
