"""Runs a policy's episodes for a user: their scores, their gradient and their paths."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipenvs import _checks as checks
from clipenvs._checks import Array
from clipenvs._interface import Problem

from ._kernels.engine import Engine
from ._kernels.plan import Critic, Plan
from ._learner import LEARNERS
from ._settings import LARGEST_BATCH
from ._setup import Setup
from ._shape import Shape
from ._training.normalisation import Normalisation
from ._trajectory import Trajectory, trajectories_of


class Evaluation(NamedTuple):
    """Some episodes, with no exploration. They leave the agent and its env as they were."""

    setup: Setup
    problem: Problem
    starts: Array

    @classmethod
    def of(
        cls,
        setup: Setup,
        problem: Problem,
        starts: ArrayLike | None,
        episodes: int,
        seed: int,
        parameters: Mapping[str, Any] | None,
    ) -> Self:
        if parameters is not None:
            problem = setup.identity.matching(problem.with_parameters(parameters))
        rng = np.random.default_rng([checks.whole("seed", seed, at_least=0), 2])
        if starts is not None:
            return cls(setup, problem, problem.redrawn(problem.apart().starts_at(starts), rng))
        count = checks.whole("episodes", episodes, at_most=LARGEST_BATCH)
        return cls(setup, problem, problem.apart().fresh_starts(rng, count))

    def scores(self, weights: Array) -> dict[str, NDArray[Any]]:
        outcomes = Engine(self._plan(), len(self.starts)).evaluate(weights, self.starts)
        scores = {
            "cost": outcomes.cost.copy(),
            "duration": outcomes.duration.copy(),
            "terminated": outcomes.boundary >= 0,
        }
        if "return" in self.setup.settings.history_names:
            scores["return"] = outcomes.reward.copy()
        return scores

    def value_and_grad(self, weights: Array) -> tuple[float, Array]:
        plan = self._plan()._replace(rule=LEARNERS["BPTT"].rule, constants=(), is_plain=True)
        with Engine(plan, len(self.starts)) as engine:
            [sums] = engine.differentiate(weights, self.starts, iteration=0)
        return float(engine.outcomes.cost.mean()), sums / len(self.starts)

    def trajectories(self, weights: Array) -> list[Trajectory]:
        self.scores(weights)  # an episode that fails, or never ends, is refused here
        paths = self.setup.policy(weights).run(self.problem, self.starts)
        return trajectories_of(self.problem, paths)

    def _plan(self) -> Plan:
        """It keeps the learner's rule, though it runs none, and so needs no code of its own."""
        n = self.problem.n
        plan = self.setup.plan(self.problem, Normalisation.none(n))
        return plan._replace(exploration=0.0, critic=Critic(Shape(n, 0)))
