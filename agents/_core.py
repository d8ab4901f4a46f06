"""All of an agent that changes: its env, its progress, and the policy that it has chosen."""

import copy
import dataclasses
import math
import pickle
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Problem, Units, problem_of

from ._diagnosis import has_faded, plain_to_see, why_faded
from ._evaluation import Evaluation
from ._kernels.engine import NotFiniteError
from ._learning import Budget, Signals, Turn, bar
from ._policy import Policy
from ._saving.named_env import remade
from ._setup import Setup
from ._training.progress import Progress
from ._training.trainer import Trainer

_UNSEEN = 400  # episodes


class Core:
    """Only the thread whose `Turn` it is replaces the progress. Any may read it."""

    def __init__(
        self,
        setup: Setup,
        problem: Problem | None,
        warm_start: Array | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.setup, self._problem, self._warm_start = setup, problem, warm_start
        self._begun = {} if progress is None else {"progress": progress}
        self._chosen: tuple[Progress | None, Array] = None, np.empty(0)  # a policy, and for what
        self._scored_on: Problem | None = None  # the problem for which scores are known to hold
        self._next_diagnosis: float = 0  # an iteration
        self._turn = Turn()
        self._lent: dict[int, Trainer] = {}  # by thread, while a callback runs

    def __getstate__(self) -> dict[str, Any]:
        """What it has learned goes as bytes. joblib would hand arrays back as views of a file."""
        learned = dict(self._begun), self._chosen, self.setup, self._warm_start
        kept = {name: getattr(self, name) for name in ("_problem", "_scored_on", "_next_diagnosis")}
        return kept | {"learned": pickle.dumps(learned)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._begun, self._chosen, self.setup, self._warm_start = pickle.loads(state["learned"])
        self._problem, self._scored_on = state["_problem"], state["_scored_on"]
        self._next_diagnosis, self._turn, self._lent = state["_next_diagnosis"], Turn(), {}

    @property
    def problem(self) -> Problem:
        if self._problem is None:
            identity = self.setup.identity
            self._problem = identity.matching(
                problem_of(remade(identity.env_id, identity.env_keywords))
            )
        elif self._problem.is_outdated:  # it has been given other parameters
            return self.move_to(problem_of(self._problem.env))
        return self._problem

    def own_problem(self) -> Problem:
        """One whose callbacks no other call is in the middle of, as one may be at a signal."""
        problem = self.problem
        return problem if problem.is_compiled else copy.copy(problem)

    def move_to(self, problem: Problem) -> Problem:
        identity = self.setup.identity
        self._problem = identity.matching(problem)
        identity = dataclasses.replace(identity, env_id=problem.id, env_keywords=problem.recipe())
        self.setup = self.setup._replace(identity=identity)
        return problem

    @property
    def has_begun(self) -> bool:
        return bool(self._begun)

    @property
    def progress(self) -> Progress:
        """Made when first needed, since a search begins by running the env."""
        if not self._begun:
            first = self.setup.untrained(self.setup.calibration(self.problem.apart()))
            if self._warm_start is not None:
                first = self.setup.with_actor(first, self._warm_start)
            self._begun.setdefault("progress", first)  # unless another thread was quicker
        return self._begun["progress"]

    def weights(self, progress: Progress | None = None) -> Array:
        """Those that it acts on: the actor's, and then the critic's."""
        progress, (chosen_for, weights) = progress or self.progress, self._chosen
        if progress.policy is not None:
            return progress.policy
        if chosen_for is not progress:
            # It is chosen on the problem that it was learned on, whatever the env is now.
            lent, thread = self._lent, threading.get_ident()
            borrowed = lent.pop(thread, None)  # so that a signal handler makes its own
            trainer = borrowed or self.setup.trainer(
                self._scored_on or self.own_problem(), progress.calibration
            )
            self._chosen = progress, (weights := trainer.policy(progress))
            if borrowed:
                lent[thread] = borrowed
        return weights

    def actor_weights(self) -> Array:
        return self.weights()[: self.setup.actor.weight_count]

    def policy(self) -> Policy:
        return self.setup.policy(self.actor_weights())

    def units(self) -> Units | None:
        """None if the env cannot be had."""
        try:
            return self.problem.units
        except ValueError:
            return None

    def snapshot(self) -> tuple[Setup, Progress]:
        progress = self.progress
        progress = progress._replace(policy=self.weights(progress))
        if self._problem is not None:
            _ = self.problem  # so as to record any new parameters
        return self.setup, progress

    def set_actor(self, weights: Array) -> None:
        self._turn.take(self._set_actor, weights)

    def learn(self, *request: Any) -> list[str]:
        """Takes the arguments of `_learn`. Returns the complaints that the user should hear."""
        try:
            signals = Signals()
            with signals:
                complaints: list[str] = self._turn.take(self._learn, signals, *request)
            signals.check()
        except BaseException:
            if self._problem is not None and not self._problem.is_compiled:
                self._problem = copy.copy(self._problem)  # a signal may have left it half open
            raise
        return complaints

    def _set_actor(self, weights: Array) -> None:
        self._begun["progress"] = self.setup.with_actor(self.progress, weights)
        self._warm_start, self._next_diagnosis = weights, 0

    def _learn(
        self,
        signals: Signals,
        iterations: int | None,
        timesteps: int | None,
        watch: Callable[[], Any] | None,
        every: int,
        is_shown: bool,
    ) -> list[str]:
        budget, problem = Budget.of(iterations, timesteps, self.progress), self.problem
        self.setup.learner.check_constraints(problem, self.setup.settings)
        self.setup = self.setup.settled(problem, self.progress)
        name, figures = self.setup.learner.name, self.setup.settings.history_names
        trainer = self.setup.trainer(problem, self.progress.calibration)
        with trainer, bar(name, budget, figures, is_shown) as show:
            if self._scored_on is not problem:
                self._begun["progress"] = trainer.resumed(self.progress)
            self._scored_on = problem if problem.is_steady else None
            self._iterate(trainer, budget, watch, every, show, signals)
        if not problem.is_steady:  # it may have changed by the time that anyone asks
            self.weights()
        complaints = []
        if budget.size and (cause := self._why_stuck(trainer)):
            complaints.append(f"{name} is stuck: {cause}")
        if budget.size and (unmet := self._unmet(trainer)):
            complaints.append(
                f"{name} has not met its constraints after {self.progress.iterations:,} "
                f"iterations: {'; '.join(unmet)}. Learn for longer or from another seed, allow "
                "more time, widen a tolerance, or check that the start keeps to the path limits "
                "and that all can hold at once"
            )
        return complaints

    def _iterate(
        self,
        trainer: Trainer,
        budget: Budget,
        watch: Callable[[], Any] | None,
        every: int,
        show: Callable[[Progress], None],
        signals: Signals,
    ) -> None:
        while budget.spent(progress := self.progress) < budget.size:
            iterations, steps = budget.left(progress)
            if watch is not None:
                iterations = min(iterations, every - progress.iterations % every)
            try:
                with np.errstate(all="ignore"):
                    progress = trainer.advanced(progress, iterations, steps)
            except NotFiniteError:
                raise FloatingPointError(
                    f"learning diverged at iteration {progress.iterations + 1}: a gradient or a "
                    "weight became NaN or infinite. The weights from before it are kept. Try a "
                    "smaller learning rate"
                ) from None
            self._begun["progress"] = progress
            signals.check()
            show(progress)
            if watch is not None and progress.iterations % every == 0:
                try:
                    self._lent = {threading.get_ident(): trainer}
                    verdict = self._turn.between_iterations(watch)
                finally:
                    self._lent = {}
                signals.raised.clear()  # the callback may have meant to catch it
                if verdict is not None and not verdict:
                    break

    def _unmet(self, trainer: Trainer) -> list[str]:
        problem = trainer.plan.problem
        if not problem.limits.names:
            return []
        if self.setup.learns_on_a_sample(problem):  # which must not be its own judge
            unseen = Evaluation.of(self.setup, problem, None, _UNSEEN, 0, None)
            return unseen.unmet(self.actor_weights())
        return Evaluation(self.setup, problem, trainer.validation.starts).unmet(
            self.actor_weights()
        )

    def _why_stuck(self, trainer: Trainer) -> str | None:
        """It is said once."""
        progress = self.progress
        if progress.iterations < self._next_diagnosis:
            return None
        cause = plain_to_see(trainer, progress, self.actor_weights)
        if not cause and has_faded(progress):
            self._next_diagnosis = 2 * progress.iterations  # this outlasts a short `learn`
            settings, weights = self.setup.settings, self.actor_weights()
            if settings.attempts == 1 and settings.half_life != "auto":  # nothing leads it back
                weights = progress.state.weights[: len(weights)]
            policy, is_warm = self.setup.policy(weights), self._warm_start is not None
            starts = trainer.validation.starts[:8]
            cause = why_faded(trainer.plan.problem, progress, policy, starts, is_warm)
        if cause:
            self._next_diagnosis = math.inf
        return cause
