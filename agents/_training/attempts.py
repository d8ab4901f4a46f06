"""One attempt of a multi-start search, and when it changes course.

An attempt starts with Adam. A new best of its own raises its learning rate, and a long wait for one
sends it back to that best at half the rate. Where the cost is exact and fixed, L-BFGS then refines
it. An attempt that has nothing more to give starts again, from new weights or near the incumbent.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .._shape import Shape
from .lbfgs import LBFGS
from .multipliers import Multipliers
from .normalisation import Normalisation
from .optimiser import Moments
from .scores import FAILED, Score
from .validation import Candidate

_LEADERS_SLOWEST = 0.01  # in place of `Tactics.slowest`, for the attempt that holds the incumbent
_WINDOWS_AHEAD = 10
_BOLDEST_SUM, _BOLDEST_OUTPUT_BIAS = 3.0, 1.0


class Tactics(NamedTuple):
    """Times are in iterations, and rates are factors on the learning rate."""

    period: int = 1  # between scores
    patience: float = math.inf  # with no new best, before it goes back
    growth: float = 1.0  # of the rate, at each new best
    fastest: float = 1.0
    slowest: float = 0.0  # below this rate it starts again
    refine_after: float = math.inf  # on the goal
    refine_below: float = 0.0  # a rate
    fresh_share: float = 0.5  # of the new beginnings. The others are near the incumbent
    jolt: float = 0.3  # how near, beside the size of fresh weights
    gives_up_when_flat: bool = False


class Course(Enum):
    GO_ON = auto()
    GO_BACK = auto()
    REFINE = auto()
    GIVE_UP = auto()


class Standing(NamedTuple):
    """How an attempt has been doing."""

    best: Candidate
    rate_factor: float = 1.0
    age: int = 0  # iterations on the goal, or since its refinement was last looked at
    waited: int = 0  # iterations since its best last moved, or in a refinement, rounds so far
    milestone: float = 0.0  # its merit at that look

    def reviewed(
        self, tactics: Tactics, latest: Candidate, incumbent: Score
    ) -> tuple["Standing", Course]:
        """After a score of the weights that Adam has reached."""
        best, factor, score = self.best, self.rate_factor, latest.score
        gain, waited = score.descent_from(best.score), self.waited + tactics.period
        if not score.has_failed and (gain > 0 or (gain == 0 and tactics.period > 1)):
            best = latest
        if gain > 1e-7:
            factor, waited = min(factor * tactics.growth, tactics.fastest), 0
        age = 0 if best.score.missed else self.age + tactics.period
        is_flat = score.gradient_norm == 0
        if best.score.has_failed or (is_flat and tactics.gives_up_when_flat and gain >= 0):
            return self, Course.GIVE_UP
        if age and (age >= tactics.refine_after or factor < tactics.refine_below):
            return Standing(best, factor, milestone=best.score.merit), Course.REFINE
        if waited < tactics.patience and not score.has_failed:
            return Standing(best, factor, age, waited), Course.GO_ON
        slowest = _LEADERS_SLOWEST if best.score.gain_on(incumbent) >= 0 else tactics.slowest
        course = Course.GIVE_UP if factor / 2 < slowest else Course.GO_BACK
        return Standing(best, factor / 2, age), course

    def is_promising(self, incumbent: Score) -> bool:
        """Whether, at its speed since the milestone, it would soon be cheaper than the
        incumbent."""
        cost = self.best.score.arrival_cost
        gap = cost - incumbent.arrival_cost + 1e-6 * abs(cost)
        return _WINDOWS_AHEAD * (self.milestone - self.best.score.merit) > gap


class Risk(NamedTuple):
    """What an attempt has seen of the boundaries."""

    sizes: Array = np.zeros((0, 2))  # see `near_misses.sizes`
    shares: Array = np.zeros(0)  # of episodes that end on each, as a running average
    slipping: int = 0  # 1 + a boundary on which many more have just ended, or 0
    seeks_goal: int = 1  # 0 while misses of the goal are left to their own cost


class Attempt(NamedTuple):
    weights: Array  # the actor's, and then the critic's
    actor: Moments
    critic: Moments
    normalisation: Normalisation
    standing: Standing
    average: Array  # of its recent weights, where episodes are drawn afresh
    risk: Risk = Risk()
    multipliers: Multipliers | None = None  # where there are constraints
    lbfgs: LBFGS | None = None  # while it is being refined

    @classmethod
    def at(
        cls, weights: Array, actor_size: int, normalisation: Normalisation, rate_factor: float = 1.0
    ) -> "Attempt":
        moments = Moments.zeros(actor_size), Moments.zeros(len(weights) - actor_size)
        standing = Standing(Candidate(weights, FAILED, normalisation), rate_factor)
        return cls(weights, *moments, normalisation, standing, weights)

    def gone_back(self) -> "Attempt":
        best, actor, critic = (
            self.standing.best.weights,
            self.actor.at_rest(),
            self.critic.at_rest(),
        )
        return self._replace(weights=best, average=best, actor=actor, critic=critic)


def random_actor(
    actor: Shape,
    normalisation: Normalisation,
    boldness: float,
    rng: np.random.Generator,
    hidden_boldness: float | None = None,
) -> Array:
    """At a boldness of 1, units are often saturated. Timid hidden units are nearly linear, and
    descent is slow to bend them."""
    weights = rng.uniform(-1, 1, actor.weight_count)
    *hidden, last = actor.by_layer(weights)
    for layer in hidden:
        layer *= (hidden_boldness or boldness) * _BOLDEST_SUM / math.sqrt(layer.shape[1])
    last[:, 0] *= boldness * _BOLDEST_OUTPUT_BIAS
    last[:, 1:] *= boldness * _BOLDEST_SUM / math.sqrt(last.shape[1])
    return normalisation.folded(actor, weights)


def started_again(
    tactics: Tactics, actor: Shape, incumbent: Candidate, rng: np.random.Generator
) -> Attempt:
    """From new weights, or from the incumbent's, shrunk out of saturation and shaken."""
    is_fresh = rng.random() < tactics.fresh_share or incumbent.score.missed >= 1
    boldness, count = 10 ** -rng.random(), actor.weight_count
    kept, jolt = (0.0, 1.0) if is_fresh else (1 - boldness * rng.random(), tactics.jolt)
    weights, normalisation = incumbent.weights.copy(), incumbent.normalisation
    weights[:count] *= kept
    weights[:count] += random_actor(actor, normalisation, jolt * boldness, rng)
    return Attempt.at(weights, count, normalisation)
