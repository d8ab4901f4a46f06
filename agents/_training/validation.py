"""Scores policies on episodes that stay the same, and keeps the best."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .._kernels.engine import Engine
from .._kernels.plan import Plan
from .normalisation import Normalisation
from .scores import Score, best_of, scores_of


class Candidate(NamedTuple):
    """Weights that may be the best."""

    weights: Array
    score: Score
    normalisation: Normalisation  # in which they were learned


class Validation:
    """With no exploration, from `count` starts, or from the fixed ones if nothing else varies."""

    def __init__(self, plan: Plan, fixed: Array | None, count: int) -> None:
        self._plan, self._fixed, self._count = plan._replace(exploration=0.0), fixed, count
        self._engines: dict[tuple[int, int], Engine] = {}

    @cached_property
    def starts(self) -> Array:
        problem, fixed = self._plan.problem, self._fixed
        rng = np.random.default_rng([self._plan.seed, 3])
        if fixed is None:
            return problem.apart().fresh_starts(rng, self._count)
        if not problem.is_random:
            return fixed
        return problem.redrawn(np.tile(fixed, (-(-self._count // len(fixed)), 1)), rng)

    def scores(
        self, weights: Array, count: int | None = None, forgives: bool = True
    ) -> tuple[list[Score], int]:
        """Of each row of `weights` on the first `count` starts, and the steps that it took."""
        starts = self.starts[:count]
        if (size := (len(starts), len(weights))) not in self._engines:
            self._engines[size] = Engine(self._plan, *size)
        self._engines[size].evaluate(weights, starts, forgives)
        return scores_of(self._engines[size])

    def rescored(self, best: Candidate) -> Candidate:
        """`best` itself, unless it has no score, or the env or its starts have changed since."""
        [score], _ = self.scores(best.weights[None])
        is_same = np.allclose(score[:-1], best.score[:-1], rtol=1e-9, atol=0)
        return best if is_same else best._replace(score=score)

    def policy(self, latest: Array, best: Candidate, wins_ties: bool) -> Array:
        """The best of the rows of `latest`, with the actor of `best` if that is better still.

        The search is not told, so that it does not matter how often anyone asks.
        """
        scores, _ = self.scores(latest)
        leader, count = best_of(scores), self._plan.actor.weight_count
        weights: Array = latest[leader]
        if best.score.has_failed or scores[leader].beats(best.score, wins_ties):
            return weights
        return np.concatenate([best.weights[:count], weights[count:]])
