"""Plain updates, as in the paper: each iteration is the optimiser's step, and nothing more."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Problem

from .._kernels.descent import Descent
from .._kernels.engine import Engine
from .._settings import Settings
from .._shape import Shape
from .normalisation import Normalisation
from .optimiser import Moments, norm
from .progress import Progress
from .scores import scores_of
from .trainer import Trainer

SMALL_WEIGHT = 0.1  # the paper's first weights are uniform within this


class Plain(NamedTuple):
    weights: Array  # the actor's, and then the critic's
    actor: Moments
    critic: Moments


class PlainTrainer(Trainer):
    @staticmethod
    def calibration(
        problem: Problem, fixed: Array | None, rng: np.random.Generator
    ) -> Normalisation:
        return Normalisation.none(problem.n)

    @staticmethod
    def first_state(
        settings: Settings, actor: Shape, critic: Shape, calibration: Normalisation, seed: int
    ) -> Plain:
        sizes = actor.weight_count, critic.weight_count
        weights = np.random.default_rng(seed).uniform(-SMALL_WEIGHT, SMALL_WEIGHT, sum(sizes))
        return Plain(weights, *map(Moments.zeros, sizes))

    @staticmethod
    def starting_from(state: Plain, actor_weights: Array) -> Plain:
        weights = np.concatenate([actor_weights, state.weights[len(actor_weights) :]])
        return state._replace(weights=weights, actor=state.actor.at_rest())

    def policy(self, progress: Progress) -> Array:
        state: Plain = progress.state
        return state.weights

    def advanced(self, progress: Progress, iterations: int, steps: int) -> Progress:
        return self._descended(progress, iterations, steps) or self._updated(progress)

    def _updated(self, progress: Progress) -> Progress:
        state, done, count = progress.state, progress.iterations, self.plan.actor.weight_count
        [sums] = self._engine.differentiate(state.weights, self.starts_at(done), done)
        [score], steps = scores_of(self._engine)
        weights, gradient = state.weights, self._gradient_factor * sums
        actor, of_actor = self.actor_optimiser.update(
            weights[:count], state.actor, gradient[:count]
        )
        critic, of_critic = self.critic_optimiser.update(
            weights[count:], state.critic, gradient[count:]
        )
        state = Plain(np.concatenate([actor, critic]), of_actor, of_critic)
        return progress.after(state, steps, (score.cost, score.duration, norm(gradient[:count])))

    def _descended(self, progress: Progress, iterations: int, steps: int) -> Progress | None:
        """The same as `_updated`, many times over, where the compiled shortcut applies."""
        if self._descent is None:
            return None
        (weights, actor, critic), done = progress.state, progress.iterations
        counts, span = [actor.updates, critic.updates], range(done, done + iterations)
        weights, counts, rows = self._descent(weights, counts, self.starts_at(0), span, steps)
        if not len(rows):
            return None
        rows[:, -1] += progress.timesteps
        state = Plain(
            weights, actor._replace(updates=counts[0]), critic._replace(updates=counts[1])
        )
        history = progress.history.with_rows(rows)
        return Progress(state, progress.calibration, history, done + len(rows), int(rows[-1, -1]))

    @cached_property
    def _engine(self) -> Engine:
        return self.enter_context(Engine(self.plan, self.settings.batch_size))

    @cached_property
    def _gradient_factor(self) -> float:
        return 1.0 if self.settings.is_summed else 1 / self.settings.batch_size

    @cached_property
    def _descent(self) -> Descent | None:
        actor, is_small = self.actor_optimiser, self.settings.batch_size <= 32
        if actor.is_adam or not (
            is_small and self.repeats_starts and self.plan.problem.is_compiled
        ):
            return None
        if len(self._engine.job.sums) > 1:
            return None
        rates = actor.learning_rate, self.critic_optimiser.learning_rate
        constants = actor.half_life, actor.weight_decay, self._gradient_factor
        return Descent(self._engine, rates, *constants)
