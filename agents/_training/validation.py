"""Scores policies on episodes that stay the same, and keeps the best."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .._kernels.engine import Engine
from .._kernels.plan import Plan
from .normalisation import Normalisation
from .scores import Score, best_of, scores_of, with_misses_priced

_CHANCE = 1.5  # standard errors


class Candidate(NamedTuple):
    """Weights that may be the best."""

    weights: Array
    score: Score
    normalisation: Normalisation  # in which they were learned


class Validation:
    """With no exploration, from the fixed starts if they are to be repeated, and else from
    `count`."""

    def __init__(self, plan: Plan, fixed: Array | None, repeats: bool, count: int) -> None:
        self._plan, self._limits = plan._replace(exploration=0.0), plan.problem.limits
        self._fixed, self._repeats, self._count = fixed, repeats, count
        self._engines: dict[tuple[int, int], Engine] = {}

    @cached_property
    def starts(self) -> Array:
        problem, fixed = self._plan.problem, self._fixed
        rng = np.random.default_rng([self._plan.seed, 3])
        if fixed is None:
            return problem.apart().fresh_starts(rng, self._count)
        if self._repeats:
            return fixed
        return problem.redrawn(np.tile(fixed, (-(-self._count // len(fixed)), 1)), rng)

    def run(self, weights: Array, count: int | None = None, forgives: bool = True) -> Engine:
        """An engine that has just run each row of `weights` from the first `count` starts."""
        starts = self.starts[:count]
        if (size := (len(starts), len(weights))) not in self._engines:
            self._engines[size] = Engine(self._plan, *size)
        self._engines[size].evaluate(weights, starts, forgives)
        return self._engines[size]

    def scores(self, engine: Engine) -> tuple[list[Score], int]:
        """Of each policy that it has just `run`, and the steps that it took."""
        scores, steps = scores_of(engine, self._limits)
        if self._plan.has_near_misses and (self._plan.problem.is_random or self._limits.chances):
            scores = [with_misses_priced(s, engine, self._limits, k) for k, s in enumerate(scores)]
        return scores, steps

    def rescored(self, best: Candidate) -> Candidate:
        """`best` itself, unless it has no score, or the env or its starts have changed since."""
        [score], _ = self.scores(self.run(best.weights[None]))
        now, then = ((*each[:5], each.violation) for each in (score, best.score))
        return best if np.allclose(now, then, rtol=1e-9, atol=0) else best._replace(score=score)

    def is_as_good(self, latest: Candidate, best: Candidate) -> tuple[bool, int]:
        """Whether `latest` costs no more than `best`, within chance. And the steps that it took.

        The best of many scores is partly luck, and later weights have seen more episodes.
        """
        ours, theirs = latest.score, best.score
        if ours.beats(theirs, wins_ties=True):
            return True, 0
        if self._repeats or ours.missed or theirs.missed or ours.violation > theirs.violation:
            return False, 0
        costs, steps = [], 0
        for each in (best, latest):
            outcomes = self.run(each.weights[None]).outcomes
            costs.append(outcomes.cost.copy())
            steps += int(outcomes.length.sum())
        gaps = costs[1] - costs[0]
        return bool(gaps.mean() <= _CHANCE * gaps.std() / np.sqrt(len(gaps))), steps

    def best(self, latest: Array, best: Candidate, allows_for_luck: bool = False) -> Candidate:
        """The best of the rows of `latest`, with the actor of `best` if that is better still.

        The search is not told, so that it does not matter how often anyone asks.
        """
        scores, _ = self.scores(self.run(latest))
        leader, count = best_of(scores), self._plan.actor.weight_count
        found = best._replace(weights=latest[leader], score=scores[leader])
        if best.score.has_failed or found.score.beats(best.score):
            return found
        if allows_for_luck and self.is_as_good(found, best)[0]:
            return found
        return best._replace(weights=np.concatenate([best.weights[:count], found.weights[count:]]))
