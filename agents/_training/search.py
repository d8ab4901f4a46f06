"""The default training: several attempts side by side, of which the best policy is kept.

`fixed_search.py` is for episodes that are the same at every iteration, and `sampled_search.py` for
episodes that are drawn afresh. This is what they share.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .._kernels.engine import Engine, NotFiniteError
from .._settings import Settings
from .._shape import Shape
from .attempts import Attempt, random_actor
from .detours import Detour
from .multipliers import Multipliers
from .normalisation import Normalisation, calibrated, typical_episode
from .optimiser import Moments, norm
from .plain import SMALL_WEIGHT
from .progress import Progress
from .scores import FAILED, Score, best_of, scores_of
from .trainer import Trainer
from .validation import Candidate

_LARGE_WEIGHTS = 40.0  # the norm of a critic's output weights


class Search(NamedTuple):
    attempts: tuple[Attempt, ...]
    incumbent: Candidate  # the best of all so far
    detour: Detour = Detour()

    @property
    def weights(self) -> Array:
        return self.attempts[0].weights


class SearchTrainer(Trainer):
    calibration = staticmethod(calibrated)

    @staticmethod
    def first_state(
        settings: Settings, actor: Shape, critic: Shape, calibration: Normalisation, seed: int
    ) -> Search:
        """The first actor is timid, and each next one bolder."""
        rng, attempts = np.random.default_rng([seed, 7]), []
        for boldness in np.geomspace(0.1, 1, settings.attempts):
            of_actor = random_actor(actor, calibration, boldness, rng, hidden_boldness=1.0)
            of_critic = rng.uniform(-SMALL_WEIGHT, SMALL_WEIGHT, critic.weight_count)
            if settings.critic_boldness:
                hidden = _hidden_weights(critic)
                as_read = Normalisation.none(critic.sizes[0])  # its inputs are normalised already
                bold = random_actor(critic, as_read, settings.critic_boldness, rng)
                of_critic[:hidden] = bold[:hidden]
            weights = np.concatenate([of_actor, of_critic])
            attempts.append(Attempt.at(weights, len(of_actor), calibration))
        return Search(tuple(attempts), attempts[0].standing.best)

    @staticmethod
    def starting_from(state: Search, actor_weights: Array) -> Search:
        first, *others = state.attempts
        weights = np.concatenate([actor_weights, first.weights[len(actor_weights) :]])
        first = Attempt.at(weights, len(actor_weights), first.normalisation)
        return Search((first, *others), first.standing.best)

    def incumbent(self, progress: Progress) -> Candidate | None:
        state: Search = progress.state
        return state.incumbent

    def resumed(self, progress: Progress) -> Progress:
        attempts, before, *_ = progress.state
        if before.score.has_failed or (incumbent := self.validation.rescored(before)) is before:
            return progress
        count, points = self.plan.actor.weight_count, (incumbent, *attempts[1:])
        attempts = tuple(Attempt.at(each.weights, count, each.normalisation) for each in points)
        return progress._replace(state=Search(attempts, incumbent))

    @cached_property
    def _engine(self) -> Engine:
        return self.enter_context(
            Engine(self.plan, self.settings.batch_size, self.settings.attempts)
        )

    @cached_property
    def _handed(self) -> dict[int, Multipliers]:
        """Those that the engine has, by attempt."""
        return {}

    @cached_property
    def _typical_episode(self) -> tuple[float, float]:
        rng = np.random.default_rng([self.plan.seed, 4])
        return typical_episode(self.plan.problem, self.fixed, rng)

    def _with_multipliers(
        self, state: Search, starts: int, softness: Sequence[float] = (1.0,)
    ) -> Search:
        """With first ones for each attempt that has none for these constraints."""
        attempts = list(state.attempts)
        for index, attempt in enumerate(attempts):
            own = attempt.multipliers
            if self.limits.names and not (own and own.fits(self.limits, starts)):
                first = Multipliers.first(self.limits, starts, *self._typical_episode)
                first = first.softened(self.limits, softness[index % len(softness)])
                attempts[index] = attempt._replace(multipliers=first)
            elif own and not self.limits.names:
                attempts[index] = attempt._replace(multipliers=None)
        return Search(tuple(attempts), state.incumbent, state.detour)

    def _batch(
        self, state: Search, iteration: int, forgives: bool
    ) -> tuple[list[Score], Array, int]:
        """Each attempt's score and sums, and the steps that they took.

        If it `forgives`, an attempt that meets NaN only fails, unless there is no other hope.
        """
        weights, starts = (
            np.array([each.weights for each in state.attempts]),
            self.starts_at(iteration),
        )
        for index, attempt in enumerate(state.attempts):
            if attempt.multipliers is not self._handed.get(index):
                assert attempt.multipliers is not None
                attempt.multipliers.hand_to(self._engine, self.limits, index)
                self._handed[index] = attempt.multipliers
        sums = self._engine.differentiate(weights, starts, iteration, forgives)
        scores, steps = scores_of(self._engine, self.limits)
        scores = [self._with_norm(*each) for each in zip(scores, sums, strict=True)]
        if state.incumbent.score.has_failed and scores[best_of(scores)].has_failed:
            self._engine.differentiate(weights, starts, iteration)  # to raise the cause
            raise NotFiniteError
        return scores, sums, steps

    def _with_norm(self, score: Score, sums: Array) -> Score:
        count, columns = self.plan.actor.weight_count, self._engine.job.columns
        size = norm(sums[:count])
        if score.missed:
            size += norm(sums[columns.approach : columns.moments])
        of_critic = norm(sums[count : columns.approach]) if columns.approach > count else 0.0
        if score.has_failed or not math.isfinite(size + of_critic):
            return FAILED
        return Score(*score[:-1], size / len(self._engine.job.starts))

    def _normalised(self, attempt: Attempt, sums: Array, calibration: Normalisation) -> Attempt:
        """With its normalisation following any moments among these sums."""
        columns = self._engine.job.columns
        if not sums[columns.moments] > 0:
            return attempt
        moments = sums[columns.moments : columns.heights]
        return attempt._replace(normalisation=attempt.normalisation.following(calibration, moments))

    def _stepped(self, attempt: Attempt, missed: float, sums: Array) -> Attempt:
        """After a step of Adam."""
        shape, columns = self.plan.actor, self._engine.job.columns
        weights, before, of_critic, normalisation, standing = attempt[:5]
        count, factor = shape.weight_count, standing.rate_factor
        gradient = normalisation.gradient(shape, sums[:count])
        if 0 < missed <= 1:  # the cost's share is the shorter, so the sum leads the misses closer
            approach = normalisation.gradient(shape, sums[columns.approach : columns.moments])
            gradient = _unit(approach) + (1 - missed) * _unit(gradient)
            before = before._replace(usual_norm=0.0)
        step, of_actor = self.actor_optimiser.direction(before, gradient)
        step = normalisation.folded(shape, step)
        moved = self.actor_optimiser.moved(weights[:count], step, before.updates, factor)
        if len(weights) > count:
            critic, of_critic = self._stepped_critic(attempt, sums[count : columns.approach])
            moved = np.concatenate([moved, critic])
        return Attempt(moved, of_actor, of_critic, normalisation, standing, *attempt[5:])

    def _stepped_critic(self, attempt: Attempt, gradient: Array) -> tuple[Array, Moments]:
        """Its scale is only a guess, and is small so that its steps are fine. Output weights that
        have had to grow large take steps in proportion, or they would never arrive."""
        weights, before = attempt.weights[-len(gradient) :], attempt.critic
        step, after = self.critic_optimiser.direction(before, gradient)
        outputs = slice(_hidden_weights(self.plan.critic.shape), None)
        step[outputs] *= max(norm(weights[outputs]) / _LARGE_WEIGHTS, 1.0)
        factor = attempt.standing.rate_factor
        return self.critic_optimiser.moved(weights, step, before.updates, factor), after


def _hidden_weights(shape: Shape) -> int:
    """How many come before those of the outputs."""
    return sum((end - first) * (first + 1) for first, end in shape.layers[:-1])


def _unit(vector: Array) -> Array:
    return vector / (norm(vector) + 1e-300)
