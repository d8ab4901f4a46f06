"""All that an agent is apart from what it has learned, and what follows from that on a problem."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from clipenvs import _checks as checks
from clipenvs._checks import Array
from clipenvs._interface import Problem

from ._identity import Identity
from ._kernels.engine import Engine
from ._kernels.plan import Plan
from ._learner import LEARNERS, Learner, has_firm_constraints
from ._policy import Policy
from ._settings import Settings
from ._shape import Shape
from ._training.normalisation import Normalisation, narrowed
from ._training.progress import History, Progress
from ._training.trainer import Trainer


class Setup(NamedTuple):
    identity: Identity
    settings: Settings
    threads: int | None = None

    @classmethod
    def of(
        cls,
        learner: Learner,
        problem: Problem,
        teacher: "Setup | None",
        seed: int | None = None,
        starts: ArrayLike | None = None,
        preset: str | None = None,
        threads: int | None = None,
        **given: Any,
    ) -> Self:
        """From a user's keywords. `teacher` is that of a warm start."""
        if teacher is not None:
            given.setdefault("hidden", teacher.settings.hidden)
        count = None if starts is None else len(problem.apart().starts_at(starts))
        settings = learner.resolved(problem, preset, count, given)
        learner.check_constraints(problem, settings)
        seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
        angles = (False,) * problem.m if settings.is_plain else problem.angles
        angles = angles if teacher is None else teacher.identity.angles
        identity = Identity.of(problem, learner.name, seed, starts, angles)
        return cls(
            identity, settings, None if threads is None else checks.whole("threads", threads)
        )

    @property
    def learner(self) -> Learner:
        return LEARNERS[self.identity.learner]

    @property
    def actor(self) -> Shape:
        return self.identity.actor(self.settings.hidden)

    @property
    def critic(self) -> Shape:
        return self.settings.critic(self.identity.obs_size, gamma=1.0).shape

    def policy(self, weights: Array) -> Policy:
        return Policy(self.actor, weights, self.identity.angles, self.identity.action_range)

    def checked_weights(self, name: str, weights: ArrayLike) -> Array:
        return checks.shaped(name, weights, (self.actor.weight_count,)).copy()

    def fixed_starts(self, problem: Problem) -> Array | None:
        if self.identity.starts is not None:
            return problem.apart().starts_at(self.identity.starts)
        if (only := problem.only_start()) is not None:
            return only.repeat(self.settings.batch_size, axis=0)
        if self.learns_on_a_sample(problem):
            rng = np.random.default_rng([self.identity.seed, 11])
            return problem.fresh_starts(rng, self.settings.batch_size)
        return None

    def repeats_episodes(self, problem: Problem) -> bool:
        """Whether every iteration has the same starts, parameters and noise."""
        is_fixed = self.identity.starts is not None or problem.only_start() is not None
        return (is_fixed and not problem.is_random) or self.learns_on_a_sample(problem)

    def learns_on_a_sample(self, problem: Problem) -> bool:
        """Constraints ask for more digits than noisy gradients give."""
        settings = self.settings
        is_drawn = self.identity.starts is None and problem.only_start() is None
        is_exact = settings.half_life == "auto" and not settings.exploration
        return is_drawn and is_exact and has_firm_constraints(problem)

    def has_near_misses(self, problem: Problem, episodes_vary: bool) -> bool:
        return self.settings.near_misses and episodes_vary and problem.is_clipped is True

    def plan(self, problem: Problem, calibration: Normalisation) -> Plan:
        settings = self.settings
        varies = settings.exploration > 0 or not self.repeats_episodes(problem)
        return Plan(
            problem=problem,
            rule=self.learner.rule,
            constants=settings.constants(),
            actor=self.actor,
            angles=self.identity.angles,
            critic=settings.critic(problem.n, problem.gamma),
            mean=calibration.mean,
            std=calibration.std,
            gamma=problem.gamma,
            seed=self.identity.seed,
            threads=self.threads,
            has_rivals=settings.attempts > 1,
            is_plain=settings.is_plain,
            has_near_misses=self.has_near_misses(problem, varies),
            exploration=settings.exploration,
        )

    def trainer(self, problem: Problem, calibration: Normalisation) -> Trainer:
        settings, repeats = self.settings, self.repeats_episodes(problem)
        is_scheduled = bool(problem.limits.names) and settings.half_life != "auto"
        kind = self.learner.trainer(
            settings, repeats and not (settings.exploration or is_scheduled)
        )
        return kind(self.plan(problem, calibration), settings, self.fixed_starts(problem), repeats)

    def calibration(self, problem: Problem) -> Normalisation:
        found = self._wide_calibration(problem)
        if not self.settings.narrows_to_starts:
            return found
        rng = np.random.default_rng([self.identity.seed, 12])
        return narrowed(found, problem, self.fixed_starts(problem), rng)

    def _wide_calibration(self, problem: Problem) -> Normalisation:
        rng, kind = np.random.default_rng([self.identity.seed, 4]), self.learner.trainer
        return kind(self.settings).calibration(problem, self.fixed_starts(problem), rng)

    def untrained(self, calibration: Normalisation) -> Progress:
        settings, seed = self.settings, self.identity.seed
        kind, history = self.learner.trainer(settings), np.empty((0, len(settings.history_names)))
        state = kind.first_state(settings, self.actor, self.critic, calibration, seed)
        return Progress(state, calibration, History((history,)), policy=state.weights)

    def settled(self, problem: Problem, progress: Progress) -> "Setup":
        """With any setting filled in that has waited for the first episodes."""
        if not self.settings.needs_typical_cost:
            return self
        trainer = self.trainer(problem, progress.calibration)
        engine = Engine(trainer.plan._replace(exploration=0.0), self.settings.batch_size)
        costs = engine.evaluate(progress.state.weights, trainer.starts_at(0)).cost
        cost = float(abs(costs).mean()) or 1.0
        if self.settings.narrows_to_starts:  # or a critic's slopes would grow as its units shrink
            wide = self._wide_calibration(problem.apart())
            cost *= float(min(progress.calibration.std / wide.std))
        return self._replace(settings=self.settings.with_typical_cost(cost))

    def with_actor(self, progress: Progress, weights: Array) -> Progress:
        """Acting on these weights, and learning on from them."""
        state = self.learner.trainer(self.settings).starting_from(progress.state, weights)
        return progress._replace(state=state, policy=state.weights)
