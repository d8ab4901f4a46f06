"""Keeps a search from settling for an early end, which saves the running cost.

Once most episodes end on a boundary, few are near misses, and the gradient only finds the cheapest
way on to it. So now and then an attempt is set aside for a fresh one, whose episodes are pushed
back from that boundary at any cost. Whichever has done better then goes on.
"""

from typing import NamedTuple

import numpy as np

from clipenvs._interface import Limits

from .._kernels.job import Outcomes
from .attempts import Attempt
from .scores import Score

LENGTH, RATE_FACTOR = 120, 0.3
_DEAR = 0.3  # the share of all the cost that is paid in last steps on to a boundary
_LATE = 1000  # from this iteration on, one that is cheap is tried too, if most episodes end there


class Detour(NamedTuple):
    due: int = LENGTH  # the iteration at which the next may begin, or at which this one began
    boundary: int = 0
    was_taken: int = 0
    parked: Attempt | None = None  # while it is under way

    def ended(self, iteration: int, own: Score, incumbent: Score) -> "Detour":
        """They become rarer, and much rarer after one that cost three times too much."""
        wait = 6 if own.gain_on(incumbent) < -0.5 else 2
        return Detour(wait * iteration, self.boundary, was_taken=1)

    def hazard(self, outcomes: Outcomes, count: int, limits: Limits, iteration: int) -> int | None:
        """Which of `count` boundaries is worth avoiding, given the incumbent's episodes."""
        ends = outcomes.boundary == np.arange(count)[:, None]
        paid, shares = ends.dot(outcomes.last_cost), ends.mean(axis=1)
        for chance in limits.chances:
            if shares[chance.boundary] > max(chance.upper, 0.5):
                return chance.boundary
        if paid.max() > _DEAR * abs(outcomes.cost).sum():
            return int(paid.argmax())
        if self.was_taken and shares.sum() < 0.5:  # the last may only have learned to stand still
            return self.boundary
        return int(shares.argmax()) if iteration >= _LATE and shares.max() > 0.5 else None
