"""How far SHAC looks ahead, and the two findings that change that.

Myopia. A wrapped env is scored by its return, but learned with a discount. That can favour a policy
that takes a quick gain and then earns nothing, such as a swimmer that makes one stroke. It then
rests against some limit, where it has no gradient, so the cure is to start again and look further.

Chaos. Where bouncing contacts multiply a perturbation at every step, the gradient through a window
is mostly noise. The cure is to trust the critic's gradient instead, after the first few steps.
"""

import math
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

MOST_RESTARTS = 4
USUAL_CAP = 4.0
CHAOS_TEST_AT, CHAOS_TESTS = 16, 2  # an iteration, and windows that must all explode
CHAOTIC = 20  # the norm with no cap, over the usual one. Calm robots stay under 4, Ant over 80
_CAP_UNDER_CHAOS, _RATE_UNDER_CHAOS = 0.3, 0.5
_LONGER = 4  # times as far ahead
_STALLED = 4  # a shortfall, over the gain in the later half of an attempt
_EPISODES_PER_REVIEW, _FEWEST_ITERATIONS = 4, 100


class Lookahead(NamedTuple):
    gamma: float
    lam: float
    target_rate: float
    cap: float  # or 0 for none
    replay_growth: int  # iterations for each that the replay buffer grows by
    held_noise: float = 0.0  # see `Window`
    rate_factor: float = 1.0  # of the actor

    def under_chaos(self) -> "Lookahead":
        """The critic must keep up with the actor, since it now carries the gradient."""
        changed = self._replace(cap=_CAP_UNDER_CHAOS, rate_factor=_RATE_UNDER_CHAOS)
        return changed._replace(target_rate=self._quicker_target_rate)

    def further(self, is_searching: bool) -> "Lookahead":
        """Values must travel further, and the critic must know more than where the policy now
        rests. So it forgets less, and a slow noise carries the state away from there."""
        return self._replace(
            gamma=self.gamma ** (1 / _LONGER),
            lam=self.lam ** (1 / _LONGER),
            target_rate=self._quicker_target_rate,
            replay_growth=1,
            held_noise=float(is_searching),
        )

    @property
    def _quicker_target_rate(self) -> float:
        return 1 - (1 - self.target_rate) ** _LONGER


class Review(NamedTuple):
    """Of an attempt, from episodes that it has run anyway."""

    time_limit: int
    window: int
    gamma: float  # the env's own

    def is_due(self, age: int) -> bool:
        return age > 0 and age % max(_EPISODES_PER_REVIEW * self._span, _FEWEST_ITERATIONS) == 0

    def finds_myopia(self, returns: Array, last_episodes: Array) -> bool:
        """Whether the return falls short of what the episodes' beginnings promise, by more than it
        has ever changed, and is in no hurry to catch up.

        Args:
            returns: The mean return at each iteration of this attempt.
            last_episodes: A row for each env: the discounted cost, the duration and the return.
        """
        cost, duration, latest = last_episodes.T
        if duration.min() < self.time_limit:
            return False
        promised = -cost / np.mean(self.gamma ** np.arange(self.time_limit))
        if np.allclose(promised, latest, rtol=1e-9, atol=0):
            return False
        shortfall, gain = np.mean(promised - latest), returns[-1] - returns[len(returns) // 2]
        return bool(shortfall > max(np.ptp(returns[self._span :]), _STALLED * gain))

    @property
    def _span(self) -> int:
        """The iterations in a whole episode."""
        return math.ceil(self.time_limit / self.window)
