"""What a search remembers of each attempt at a policy, and how two attempts compare."""

from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import compiled

from .optimiser import WEIGHTS

# A score: the share of episodes that missed the goal, their mean closest approach, and the others'
# cost. Then, for the history, the mean cost and duration of all, and the gradient's norm.
SCORE = SHARE_MISSED, MISS_HEIGHT, ARRIVAL_COST, MEAN_COST, MEAN_DURATION, GRADIENT_NORM = range(6)
FAILED = 2.0  # as the share missed: there is no score, or it was not finite

# An attempt's status starts with the score of its anchor, the best weights that it has had.
STATUS_SIZE = len(SCORE) + 12
(
    IS_POLISHING,
    PACE,  # the factor on Adam's rates
    ACTOR_UPDATES,
    CRITIC_UPDATES,
    AGE,  # iterations since the present stage began
    WAITED,  # iterations since the anchor last moved
    MILESTONE,  # the anchor's cost when a polish's progress was last checked
    PAIRS,  # how many the quasi-Newton method has seen
    STEP,  # the line search's present multiple of its direction, or 0 at the anchor itself
    TOO_SHORT,
    TOO_LONG,  # or 0 if none has been
    TRIES,
) = range(len(SCORE), STATUS_SIZE)

VECTORS = ANCHOR, ANCHOR_GRADIENT, DIRECTION = range(3)


class Attempts(NamedTuple):
    """Arrays with a row for each attempt. In a search, `status`, `vectors` and `frames` have one
    more, whose anchor is the best policy of all. Plain descent is one attempt, with no vectors."""

    parameters: Array  # (3, weights): the optimiser's rows; the actor's columns, then the critic's
    status: Array
    vectors: Array  # (3, weights)
    frames: Array  # (2, n)
    pairs: Array  # (memory, 2, weights): a step, and how the gradient changed over it

    @classmethod
    def bare(cls, weights: Array) -> "Attempts":
        """One for each row of `weights`, with nothing that only a search needs."""
        count, size = weights.shape
        parameters, status = np.zeros((count, 3, size)), np.zeros((count, STATUS_SIZE))
        parameters[:, WEIGHTS], status[:, PACE] = weights, 1.0
        return cls(parameters, status, *(np.zeros((0,) * axes) for axes in (3, 3, 4)))


@compiled
def attempt(attempts: Attempts, index: int) -> Attempts:
    return Attempts(
        attempts.parameters[index],
        attempts.status[index],
        attempts.vectors[index],
        attempts.frames[index],
        attempts.pairs[index],
    )


@compiled
def gain(score: Array, other: Array) -> float:
    """Above 0 if `score` is the better. Any arrival beats any miss. Python calls it too."""
    if score[SHARE_MISSED] != other[SHARE_MISSED]:
        return 1.0 if score[SHARE_MISSED] < other[SHARE_MISSED] else -1.0
    return relative_fall(other[MISS_HEIGHT], score[MISS_HEIGHT]) + relative_fall(
        other[ARRIVAL_COST], score[ARRIVAL_COST]
    )


@compiled
def relative_fall(before: float, after: float) -> float:
    return (before - after) / (abs(before) + abs(after) + 1e-300)
