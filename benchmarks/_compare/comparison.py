"""Runs the study, and gathers each learner's two arms."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from clipenvs._checks import Array

from .._runner import Outcome, run_all
from .._runner.run import Json
from .plan import Pairing, Problem, runs_of
from .verdict import Judgement, interquartile_mean, judge

ARMS = (0, 1)  # as in a pair of runs: clipped, and then unclipped or the control's other seeds


@dataclass(frozen=True)
class Curves:
    """One arm's learning curves. Shapes are (seed, checkpoint)."""

    steps: Array
    wall_seconds: Array
    cpu_seconds: Array
    score: Array

    @classmethod
    def of(cls, results: Sequence[Json]) -> Self:
        return cls(*(np.array([each[field.name] for each in results]) for field in fields(cls)))


@dataclass(frozen=True)
class Comparison:
    pairing: Pairing
    curves: Sequence[Curves]  # by arm

    @property
    def problem(self) -> Problem:
        return self.pairing.problem

    @property
    def seeds(self) -> int:
        return len(self.pairing.pairs)

    @cached_property
    def judgement(self) -> Judgement:
        return judge(self.final(0), self.final(1), self.problem)

    def final(self, arm: int) -> Array:
        """Each seed's last figure of merit."""
        return self.problem.merit(self.curves[arm].score[:, -1])

    def typical(self, arm: int) -> float:
        return float(interquartile_mean(self.final(arm)))

    def failed(self, arm: int) -> int:
        """How many seeds ended with a policy that has not learned."""
        return int(np.sum(~self.problem.has_learned(self.final(arm))))

    def spent_to_learn(self, arm: int, resource: str) -> float:
        """The median over seeds of the steps or seconds at the first checkpoint that has learned.

        A seed that never gets there counts as infinity.
        """
        curves = self.curves[arm]
        has_learned = self.problem.has_learned(self.problem.merit(curves.score))
        spent = np.where(has_learned, getattr(curves, resource), np.inf)
        return float(np.median(spent.min(axis=1)))


def measure(
    pairings: Sequence[Pairing], out: Path, jobs: int | None, scheduler: str | None
) -> tuple[list[Comparison], Outcome]:
    """A pairing with a failed run is left out, since a verdict from the rest would be biased."""
    runs = runs_of(pairings)
    outcome = run_all(runs, out, jobs=jobs, scheduler=scheduler)
    results: dict[str, Any] = dict(zip((run.key for run in runs), outcome.results, strict=True))
    compared = []
    for pairing in pairings:
        arms = [[results[pair[arm].key] for pair in pairing.pairs] for arm in ARMS]
        if not any(None in arm for arm in arms):
            compared.append(Comparison(pairing, [Curves.of(arm) for arm in arms]))
    return compared, outcome


def by_problem(compared: Sequence[Comparison]) -> dict[Problem, list[Comparison]]:
    groups: dict[Problem, list[Comparison]] = {}
    for each in compared:
        groups.setdefault(each.problem, []).append(each)
    return groups
