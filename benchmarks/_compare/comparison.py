"""Runs the study, and gathers each learner's two arms."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from clipenvs._checks import Array

from .._runner import Failure, run_all
from .._runner.run import Json
from .plan import Pairing, Problem, runs_of
from .verdict import Judgement, judge


@dataclass(frozen=True)
class Arm:
    """The learning curves with clipping, or those without. Shapes are (seed, checkpoint)."""

    steps: Array
    wall_seconds: Array
    cpu_seconds: Array
    score: Array

    @classmethod
    def of(cls, results: Sequence[Json]) -> Self:
        return cls(*(np.array([each[field.name] for each in results]) for field in fields(cls)))

    @property
    def final(self) -> Array:
        return self.score[:, -1]


@dataclass(frozen=True)
class Comparison:
    learner: str
    problem: Problem
    arms: dict[bool, Arm]  # by `clip`

    @property
    def seeds(self) -> int:
        return len(self.arms[True].score)

    @cached_property
    def judgement(self) -> Judgement:
        finals = zip(self.arms[True].final, self.arms[False].final, strict=True)
        return judge(list(finals), self.problem)

    def learned(self, clip: bool) -> int:
        """How many seeds ended with a policy that has learned."""
        return sum(bool(self.problem.has_learned(score)) for score in self.arms[clip].final)

    def spent_to_learn(self, clip: bool, resource: str) -> float:
        """The median over seeds of the steps or seconds at the first checkpoint that has learned.

        A seed that never gets there counts as infinity.
        """
        arm = self.arms[clip]
        has_learned = np.vectorize(self.problem.has_learned)(arm.score)
        return float(np.median(np.where(has_learned, getattr(arm, resource), np.inf).min(axis=1)))


def measure(
    pairings: Sequence[Pairing], out: Path, jobs: int | None, scheduler: str | None
) -> tuple[list[Comparison], list[Failure]]:
    """A pairing with a failed run is left out, since a verdict from the rest would be biased."""
    runs = runs_of(pairings)
    outcome = run_all(runs, out, jobs=jobs, scheduler=scheduler)
    results: dict[str, Any] = dict(zip((run.key for run in runs), outcome.results, strict=True))
    compared = []
    for pairing in pairings:
        clipped, unclipped = ([results[pair[k].key] for pair in pairing.pairs] for k in (0, 1))
        if None not in clipped + unclipped:
            arms = {True: Arm.of(clipped), False: Arm.of(unclipped)}
            compared.append(Comparison(pairing.learner, pairing.problem, arms))
    return compared, outcome.failures


def by_problem(compared: Sequence[Comparison]) -> dict[Problem, list[Comparison]]:
    groups: dict[Problem, list[Comparison]] = {}
    for each in compared:
        groups.setdefault(each.problem, []).append(each)
    return groups
