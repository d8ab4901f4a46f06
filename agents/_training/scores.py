"""How good a policy is, and how two compare."""

import math
from typing import NamedTuple

from .._kernels.engine import Engine


class Score(NamedTuple):
    """Means over a batch of episodes."""

    missed: float  # the share that missed the goal
    distance: float  # from the goal, at each miss's closest approach
    arrival_cost: float  # with 0 for each miss
    cost: float
    duration: float
    gradient_norm: float = 0.0  # for the history

    @property
    def has_failed(self) -> bool:
        return self.missed > 1

    def gain_on(self, other: "Score") -> float:
        """Above 0 if this is the better. Any arrival beats any miss."""
        if self.missed != other.missed:
            return 1.0 if self.missed < other.missed else -1.0
        nearer = _relative_fall(other.distance, self.distance)
        return nearer + _relative_fall(other.arrival_cost, self.arrival_cost)

    def beats(self, other: "Score", wins_ties: bool) -> bool:
        gain = self.gain_on(other)
        return not self.has_failed and (gain > 0 or (wins_ties and gain == 0))


FAILED = Score(2.0, 0.0, 0.0, 0.0, 0.0)  # there is no score, or it was not finite


def scores_of(engine: Engine) -> tuple[list[Score], int]:
    """Of each attempt in the engine's last batch, and the steps that they all took."""
    scores, steps, batch = [], 0.0, len(engine.job.starts)
    for *sums, length in engine.totals():
        score = Score(*[each / batch for each in sums])
        scores.append(score if math.isfinite(score.cost + score.distance) else FAILED)
        steps += length
    return scores, int(steps)


def best_of(scores: list[Score]) -> int:
    """The first of equals."""
    leader = 0
    for index in range(1, len(scores)):
        leader = index if scores[index].gain_on(scores[leader]) > 0 else leader
    return leader


def _relative_fall(before: float, after: float) -> float:
    return (before - after) / (abs(before) + abs(after) + 1e-300)
