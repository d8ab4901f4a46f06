"""How good a policy is, and how two compare."""

import math
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Limits

from .._kernels.engine import Engine

USUAL = 0.95  # a constraint is met if it holds in this share of the episodes
MET = 0.9  # in tolerances: the search leaves a little room for another rounding or another sample


class Score(NamedTuple):
    """Means over a batch of episodes."""

    missed: float  # the share that missed the goal
    distance: float  # from the goal, at each miss's closest approach
    arrival_cost: float  # with 0 for each miss
    cost: float
    duration: float
    penalty: float = 0.0  # for the constraints, at the multipliers of the time
    violation: float = MET  # of the worst constraint, in tolerances, and never less than MET
    gradient_norm: float = 0.0  # for the history

    @property
    def has_failed(self) -> bool:
        return self.missed > 1

    @property
    def merit(self) -> float:
        """What an attempt descends."""
        return self.arrival_cost + self.penalty

    def gain_on(self, other: "Score") -> float:
        """Above 0 if this is the better policy: it misses the goal less often, or else it is nearer
        to meeting its constraints, or else it is cheaper."""
        if self.missed == other.missed == 0 and self.violation != other.violation:
            return 1.0 if self.violation < other.violation else -1.0
        return self._gain(other, self.arrival_cost, other.arrival_cost)

    def descent_from(self, other: "Score") -> float:
        """`gain_on` within one attempt, whose penalties speak for the constraints."""
        return self._gain(other, self.merit, other.merit)

    def beats(self, other: "Score", wins_ties: bool = False) -> bool:
        gain = self.gain_on(other)
        return not self.has_failed and (gain > 0 or (wins_ties and gain == 0))

    def _gain(self, other: "Score", ours: float, theirs: float) -> float:
        if self.missed != other.missed:
            return 1.0 if self.missed < other.missed else -1.0
        return _relative_fall(other.distance, self.distance) + _relative_fall(theirs, ours)


FAILED = Score(2.0, 0.0, 0.0, 0.0, 0.0)  # there is no score, or it was not finite


def scores_of(engine: Engine, limits: Limits | None = None) -> tuple[list[Score], int]:
    """Of each attempt in the engine's last batch, and the steps that they all took."""
    scores, steps, batch, totals = [], 0.0, len(engine.job.starts), engine.totals()
    violations = _violations(engine, limits) if limits and limits.names else [MET] * len(totals)
    for (missed, distance, arrival, cost, duration, penalty, length), violation in zip(
        totals, violations, strict=True
    ):
        means = missed / batch, distance / batch, arrival / batch, cost / batch, duration / batch
        is_finite = math.isfinite(cost + distance + penalty + violation)
        scores.append(Score(*means, penalty / batch, violation) if is_finite else FAILED)
        steps += length
    return scores, int(steps)


def _violations(engine: Engine, limits: Limits) -> list[float]:
    residuals = engine.residuals()
    worst = usual_worst((limits.excesses(residuals) / limits.tolerances).max(axis=2, initial=MET))
    for chance in limits.chances:
        ends = engine.outcomes.boundary.reshape(len(residuals), -1) == chance.boundary
        worst = np.maximum(worst, ends.mean(axis=0) / max(chance.upper, 1e-100))
    violations: list[float] = worst.tolist()
    return violations


def usual_worst(values: Array, share: float = USUAL) -> Array:
    """The least value that this share of the rows do not exceed."""
    worst: Array = np.sort(values, axis=0)[math.ceil(share * len(values)) - 1]
    return worst


def with_misses_priced(score: Score, engine: Engine, limits: Limits, attempt: int) -> Score:
    """Under chance, a few misses may be the price of the best policy. They count as any other
    episode if they cost more than an arrival does, or if a limit on risk allows for them."""
    if not 0 < score.missed < 0.5:
        return score
    outcomes, own = engine.outcomes, slice(attempt, None, len(engine.job.weights))
    has_missed, cost = outcomes.missed[own] > 0, outcomes.cost[own]
    is_allowed = np.isin(outcomes.boundary[own], [each.boundary for each in limits.chances])
    others = cost[has_missed & ~is_allowed]
    if len(others) and others.mean() < cost[~has_missed].mean():
        return score
    return score._replace(missed=0.0, distance=0.0, arrival_cost=score.cost)


def best_of(scores: list[Score]) -> int:
    """The first of equals."""
    leader = 0
    for index in range(1, len(scores)):
        leader = index if scores[index].gain_on(scores[leader]) > 0 else leader
    return leader


def _relative_fall(before: float, after: float) -> float:
    return (before - after) / (abs(before) + abs(after) + 1e-300)
