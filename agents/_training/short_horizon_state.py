"""All that SHAC carries from one iteration to the next."""

from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .._kernels.windows import Transitions
from .normalisation import Normalisation
from .optimiser import Moments
from .scores import FAILED, Score
from .validation import Candidate
from .value_fitting import Replay, ValueCritic


class Episodes(NamedTuple):
    """Those under way, with a row for each env. Totals are of cost, duration and reward."""

    states: Array
    ages: Array  # 0 asks for a new start
    totals: Array  # so far
    last_totals: Array  # of the last that ended
    has_ended: Array  # 1 once any has

    def restarted(self, width: int) -> "Episodes":
        """With none under way, and room for states of this many rows."""
        states, totals = np.zeros((len(self.ages), width)), np.zeros_like(self.totals)
        return self._replace(states=states, ages=np.zeros_like(self.ages), totals=totals)

    def after(self, seen: Transitions, states: Array, gamma: float) -> "Episodes":
        ages, totals, last = self.ages, self.totals, self.last_totals
        for cost, fraction, goes_on in zip(
            seen.cost.T, seen.fraction.T, seen.goes_on.T, strict=True
        ):
            totals = totals + np.array([gamma**ages * cost, fraction, -cost]).T
            last = np.where(goes_on[:, None], last, totals)
            ages, totals = (ages + 1) * goes_on, totals * goes_on[:, None]
        has_ended = np.maximum(self.has_ended, 1 - seen.goes_on.min(axis=1))
        return Episodes(states.copy(), ages, totals, last, has_ended)

    def mean_totals(self) -> Array:
        """Of each env's last episode that ended, or until one has, of its first so far."""
        mean: Array = np.where(self.has_ended[:, None], self.last_totals, self.totals).mean(axis=0)
        return mean


class Noise(NamedTuple):
    log_deviations: Array
    moments: Moments
    action_slope: float = 0.0  # the running size of Q_u, by which the entropy's bonus is weighed


class Record(NamedTuple):
    incumbent: Candidate
    screening: Score = FAILED  # its score on the first few starts
    due: int = 0  # the iteration of the next validation


class ShortHorizon(NamedTuple):
    actor: Array
    moments: Moments
    noise: Noise
    critic: ValueCritic
    normalisation: Normalisation  # of all the observations so far
    episodes: Episodes
    replay: Replay
    record: Record
    sizes: Array = np.zeros((0, 2))  # see `near_misses.sizes`
    restarts: int = 0  # one more than the most, once it has gone back to its best policy
    began: int = 0  # the iteration at which this attempt did
    is_chaotic: int = 0  # a flag, which files hold as a number

    @property
    def weights(self) -> Array:
        return np.concatenate([self.actor, self.critic.weights])
