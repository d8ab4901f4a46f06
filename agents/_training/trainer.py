"""One call of `learn`: which starts each iteration gets, and how policies are judged."""

import dataclasses
from contextlib import ExitStack
from functools import cached_property
from typing import Self

import numpy as np

from clipenvs._checks import Array

from .attempts import ANCHOR, FAILED, GRADIENT_NORM, PACE, SCORE, SHARE_MISSED, gain
from .engine import Engine
from .job import TIMESTEPS
from .optimiser import WEIGHTS
from .plan import Plan
from .progress import Progress
from .search import Tactics, beats
from .starts import start_schedule

_MOST_ITERATIONS_PER_CALL = 4096
_JUDGING_PERIOD = 20
_FEWEST_JUDGING_STARTS, _MOST_JUDGING_STARTS = 8, 1024

# Where each batch is a fair score: with the cost's own gradient, and with a critic's estimate.
EXACT = Tactics(
    patience=20, growth=1.02, fastest=2.0, slowest=0.02, polish_after=100, polish_below=0.2
)
ESTIMATED = Tactics(patience=300, growth=1.02, slowest=0.01)
# Where it is not: for one attempt, which has nothing to fall back on, and for several.
JUDGED = Tactics(patience=200, growth=1.1, slowest=0.01, fresh_share=0.0, jolt=0.0)
JUDGED_RIVALS = Tactics(patience=60, growth=1.1, slowest=0.1, jolt=0.1)


class Trainer(ExitStack):
    """Where every iteration has the same starts and no chance, each batch is a fair score of its
    weights. Otherwise they are judged, now and then, on starts that stay the same."""

    def __init__(self, plan: Plan, fixed: Array | None) -> None:
        super().__init__()
        problem, settings = plan.problem, plan.settings
        self._fixed = fixed
        self.starts_from = start_schedule(problem, fixed, settings.batch_size, plan.seed)
        self._repeats_starts = fixed is not None and not problem.is_random
        self._is_judged = not self._repeats_starts or settings.exploration > 0
        if self._is_judged:
            tactics = JUDGED_RIVALS if settings.attempts > 1 else JUDGED
        else:
            tactics = EXACT if plan.polishes else ESTIMATED
        tactics = (tactics if settings.adapts else Tactics())._replace(
            period=_JUDGING_PERIOD if self._is_judged else 1,
            gives_up_when_flat=settings.adapts
            and not self._is_judged
            and problem.is_clipped is True,
        )
        self._plan = plan if settings.is_plain else dataclasses.replace(plan, tactics=tactics)

    def __enter__(self) -> Self:
        return self

    @cached_property
    def _engine(self) -> Engine:
        settings = self._plan.settings
        forgives = settings.attempts > 1 or (settings.adapts and not self._is_judged)
        engine = Engine(self._plan, settings.batch_size, settings.attempts, forgives)
        return self.enter_context(engine)

    @cached_property
    def judging_starts(self) -> Array:
        problem = self._plan.problem
        if self._fixed is not None and self._repeats_starts:
            return self._fixed
        count, rng = self._judging_count(), np.random.default_rng([self._plan.seed, 3])
        if self._fixed is None:
            return problem.fresh_starts(rng, count)
        return problem.redrawn(np.tile(self._fixed, (-(-count // len(self._fixed)), 1)), rng)

    def _judging_count(self) -> int:
        episodes = self._plan.settings.batch_size * self._plan.settings.attempts
        return min(max(2 * episodes, _FEWEST_JUDGING_STARTS), _MOST_JUDGING_STARTS)

    @cached_property
    def _judge(self) -> Engine:
        return self._judge_of(len(self.judging_starts), forgives=True)

    def _judge_of(self, count: int, forgives: bool) -> Engine:
        quiet = dataclasses.replace(self._plan.settings, exploration=0.0)
        plan = dataclasses.replace(self._plan, settings=quiet)
        return self.enter_context(Engine(plan, count, quiet.attempts, forgives))

    def _scores(self, weights: Array) -> tuple[Array, int]:
        return self._judge.scores(np.ascontiguousarray(weights), self.judging_starts)

    def advanced(self, progress: Progress, iterations: int, last_step: int) -> Progress:
        """After at least one more iteration, and at most this many. None begins past the first
        once `last_step` is reached."""
        done, period = progress.iterations, self._plan.tactics.period
        starts = self.starts_from(done)
        ready = _MOST_ITERATIONS_PER_CALL if self._repeats_starts else len(starts)
        if period > 1:
            ready = min(ready, period - done % period)
            if done % period == 0:
                verdicts, steps = self._scores(progress.attempts.parameters[:, WEIGHTS])
                self._engine.job.verdicts[:] = verdicts
                progress = dataclasses.replace(progress, counters=progress.counters.copy())
                progress.counters[TIMESTEPS] += steps
        return self._engine.learn(progress, starts, min(iterations, ready), last_step)

    def with_policy(self, progress: Progress) -> Progress:
        """The better of the best on record and the latest weights, which no score has covered.

        The search is not told, so that it does not matter how often anyone asks.
        """
        attempts, count = progress.attempts, self._plan.actor.weight_count
        latest = attempts.parameters[:, WEIGHTS]
        if self._plan.settings.is_plain:
            return dataclasses.replace(progress, policy=latest[0])
        scores, leader = self._scores(latest)[0], 0
        for index, score in enumerate(scores):
            leader = index if gain(score, scores[leader]) > 0 else leader
        policy, record = latest[leader].copy(), attempts.status[-1]
        if record[SHARE_MISSED] != FAILED and not beats(scores[leader], record, self._is_judged):
            policy[:count] = attempts.vectors[-1, ANCHOR, :count]
        return dataclasses.replace(progress, policy=policy)

    def rescored(self, progress: Progress) -> Progress:
        """`progress`, less its scores if the env or its starts have changed since then."""
        status = progress.attempts.status
        if self._plan.settings.is_plain or status[-1, SHARE_MISSED] == FAILED:
            return progress
        best = progress.attempts.vectors[-1:, ANCHOR].repeat(self._plan.settings.attempts, axis=0)
        score = self._scores(best)[0][0]
        if np.allclose(score[:GRADIENT_NORM], status[-1, :GRADIENT_NORM], rtol=1e-9, atol=0):
            return progress
        changed = progress.successor(0)
        attempts = changed.attempts
        attempts.parameters[0, WEIGHTS] = best[0]
        attempts.status[:] = 0.0
        attempts.status[:, SHARE_MISSED], attempts.status[:, PACE] = FAILED, 1.0
        attempts.status[-1, : len(SCORE)] = score
        attempts.parameters[:, 1:] = 0.0
        return dataclasses.replace(changed, policy=progress.policy)
