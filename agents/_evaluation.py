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
from ._training import near_misses
from ._training.normalisation import Normalisation
from ._training.scores import USUAL, usual_worst
from ._trajectory import Trajectory, trajectories_of

_PILOT = 4096  # episodes from which the widths of the near misses are measured


class Evaluation(NamedTuple):
    """Some episodes, with no exploration. They leave the agent and its env as they were."""

    setup: Setup
    problem: Problem
    starts: Array
    are_drawn: bool = True  # and not given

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
            return cls(
                setup, problem, problem.redrawn(problem.apart().starts_at(starts), rng), False
            )
        count = checks.whole("episodes", episodes, at_most=LARGEST_BATCH)
        return cls(setup, problem, problem.apart().fresh_starts(rng, count))

    @property
    def has_near_misses(self) -> bool:
        problem = self.problem
        varies = problem.is_random or (self.are_drawn and problem.only_start() is None)
        return self.setup.has_near_misses(problem, varies)

    def scores(self, weights: Array) -> dict[str, NDArray[Any]]:
        engine = Engine(self._plan(), len(self.starts))
        outcomes = engine.evaluate(weights, self.starts)
        scores = {
            "cost": outcomes.cost.copy(),
            "duration": outcomes.duration.copy(),
            "terminated": outcomes.boundary >= 0,
        }
        for index, name in enumerate(self.problem.units.boundaries):
            scores[f"ended_on/{name}"] = outcomes.boundary == index
        violations = self.problem.limits.violations(engine.residuals()[:, 0], outcomes.boundary)
        scores |= {f"violation/{name}": each for name, each in violations.items()}
        if "return" in self.setup.settings.history_names:
            scores["return"] = outcomes.reward.copy()
        return scores

    def value_and_grad(self, weights: Array) -> tuple[float, Array]:
        plan = self._plan()._replace(rule=LEARNERS["BPTT"].rule, constants=(), is_plain=True)
        plan = plan._replace(has_near_misses=self.has_near_misses, has_penalties=False)
        with Engine(plan, len(self.starts)) as engine:
            if engine.job.events.size:
                pilot = (
                    Engine(plan, min(len(self.starts), _PILOT))
                    if len(self.starts) > _PILOT
                    else engine
                )
                with pilot:
                    [sums] = pilot.differentiate(weights, self.starts[:_PILOT], iteration=0)
                engine.job.kernel[:] = near_misses.ACCURATE[:2]
                sizes = near_misses.sizes(sums[engine.job.columns.heights :])
                engine.job.widths[...] = near_misses.ACCURATE.widths(sizes, len(self.starts))[
                    ..., None
                ]
            [sums] = engine.differentiate(weights, self.starts, iteration=0)
        return float(engine.outcomes.cost.mean()), sums[: len(weights)] / len(self.starts)

    def trajectories(self, weights: Array) -> list[Trajectory]:
        scores = self.scores(weights)  # an episode that fails, or never ends, is refused here
        violations = {name: scores[f"violation/{name}"] for name in self.problem.limits.names}
        paths = self.setup.policy(weights).run(self.problem, self.starts)
        return trajectories_of(self.problem, self.starts, paths, violations)

    def unmet(self, weights: Array) -> list[str]:
        """A phrase for each constraint that these episodes do not meet."""
        limits, boundaries = self.problem.limits, self.problem.units.boundaries
        engine = Engine(self._plan(), len(self.starts))
        outcomes = engine.evaluate(weights, self.starts, forgives=True)
        excesses, phrases = usual_worst(limits.excesses(engine.residuals()[:, 0])), {}
        often = f" or more in {1 - USUAL:.0%} of episodes" * (
            len(np.unique(self.starts, axis=0)) >= 20
        )
        for side in np.argsort(excesses / limits.tolerances):
            name, scale, tolerance = (
                limits.owners[side],
                limits.scales[side],
                limits.tolerances[side],
            )
            if not excesses[side] <= tolerance:
                phrases[name] = (
                    f"{name!r} is off by {excesses[side] * scale:.3g}{often}, where "
                    f"{tolerance * scale:.3g} is allowed"
                )
        is_allowed = np.isin(outcomes.boundary, [each.boundary for each in limits.chances])
        if (missed := np.mean(outcomes.missed * ~is_allowed)) > 1 - USUAL:
            for name in np.array(limits.owners)[~limits.is_path].tolist():
                phrases[name] = f"{name!r} is not reached: {missed:.0%} of episodes end elsewhere"
        for name, boundary, upper in limits.chances:
            if (share := np.mean(outcomes.boundary == boundary)) > upper:
                phrases[name] = (
                    f"{name!r} is off by {share - upper:.3g}: {share:.3g} of episodes end on "
                    f"{boundaries[boundary]!r}, where {upper:g} is allowed"
                )
        return [phrases[name] for name in limits.names if name in phrases]

    def _plan(self) -> Plan:
        """It keeps the learner's rule, though it runs none, and so needs no code of its own."""
        n = self.problem.n
        plan = self.setup.plan(self.problem, Normalisation.none(n))
        return plan._replace(exploration=0.0, critic=Critic(Shape(n, 0)))
