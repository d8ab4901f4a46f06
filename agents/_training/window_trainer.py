"""One call of `learn` in short windows: the loop's stages and memory, and when to judge."""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import aligned_rows

from .attempts import ANCHOR, SCORE
from .carried import EPISODE_AGE, NEXT_JUDGING, NOISE, SUMS, Carried, Window
from .engine import Engine
from .job import TIMESTEPS, Job
from .optimiser import WEIGHTS
from .plan import Plan
from .progress import Progress
from .search import beats
from .trainer import Trainer
from .window_updates import window_update
from .windows import run_windows

_JUDGING_STARTS, _SLOW_JUDGING_STARTS = 32, 8
_SCREENED = 4  # one start in this many is tried first
_CRITIC_PASSES = 16  # over each step, roughly
_SHORTEST_GAP = 5  # iterations between judgings
_LEARNING_PER_JUDGING = 4  # steps


class WindowEngine(Engine):
    def __init__(self, plan: Plan, window: Window, carried: Carried) -> None:
        self._window, self._carried = window, carried
        super().__init__(plan, len(carried.states), attempts=1, forgives=False)

    def _job_for(self, plan: Plan, batch: int, attempts: int, forgives: bool) -> Job:
        job = super()._job_for(plan, batch, attempts, forgives)
        paths, steps, width = self._carried.memory.shape
        window = self._window._replace(
            marks=aligned_rows(steps, NOISE + plan.problem.m),
            noise_gradient=aligned_rows(plan.problem.m + 1),
            state=aligned_rows(width),
            targets=np.empty((paths, steps)),
        )
        return job._replace(
            stages=job.stages._replace(run=run_windows, update=window_update),
            constants=window,
            steps_per_call=job.steps_per_call // _CRITIC_PASSES,
            outcomes=np.zeros_like(job.outcomes),
            sums=job.sums[:1],  # one group
        )


class WindowTrainer(Trainer):
    """A window is no fair score of its weights, so they are judged on whole episodes without
    noise, from starts that stay the same. The longer those last, the less often."""

    def __init__(self, plan: Plan, fixed: Array | None, engine: Callable[[], Engine]) -> None:
        super().__init__(plan, fixed)
        self._is_judged, self._new_engine = True, engine

    @cached_property
    def _engine(self) -> Engine:
        return self.enter_context(self._new_engine())

    def advanced(self, progress: Progress, iterations: int, last_step: int) -> Progress:
        done = progress.iterations
        if done >= progress.carried.figures[NEXT_JUDGING]:
            progress = self._judged(progress)
        starts = self.starts_from(done)
        if progress.carried.states.shape != starts.shape[1:]:  # the env hides other rows now
            progress = _restarted(progress, starts.shape[2])
        ready = min(iterations, int(progress.carried.figures[NEXT_JUDGING]) - done)
        ready = ready if self._repeats_starts else min(ready, len(starts))
        return self._engine.learn(progress, starts, ready, last_step)

    def rescored(self, progress: Progress) -> Progress:
        after = super().rescored(progress)
        return after if after is progress else _restarted(after, after.carried.states.shape[1])

    def _judging_count(self) -> int:
        return _JUDGING_STARTS if self._plan.problem.is_compiled else _SLOW_JUDGING_STARTS

    @cached_property
    def _screen(self) -> Engine:
        """With no time limit, a policy that never ends must be an error, and not a poor score."""
        count = -(-len(self.judging_starts) // _SCREENED)
        return self._judge_of(count, forgives=self._plan.problem.time_limit is not None)

    def _judged(self, progress: Progress) -> Progress:
        """With the latest weights on record if they are the best, and the next judging set.

        Most weights are not, and a few of the starts show it. The attempt's own status holds the
        record's score on those few.
        """
        after = progress.successor(0)
        attempts, carried = after.attempts, after.carried
        weights, (on_few, on_all) = attempts.parameters[:, WEIGHTS].copy(), attempts.status
        few = self.judging_starts[: self._screen.job.outcomes.shape[1]]
        (first,), steps = self._screen.scores(weights, few)
        if beats(first, on_few, True) or beats(first, on_all, True):
            (score,), more = self._scores(weights)
            steps += more
            if beats(score, on_all, True):
                attempts.vectors[-1, ANCHOR] = weights[0]
                on_few[: len(SCORE)], on_all[: len(SCORE)] = first, score
        gap = _LEARNING_PER_JUDGING * steps / (len(carried.states) * carried.memory.shape[1])
        carried.figures[NEXT_JUDGING] = after.iterations + max(math.ceil(gap), _SHORTEST_GAP)
        after.counters[TIMESTEPS] += steps
        return after


def _restarted(progress: Progress, width: int) -> Progress:
    """With no episode under way, and room for states of this many rows."""
    tallies = progress.carried.tallies.copy()
    tallies[:, [*SUMS, EPISODE_AGE]] = 0.0
    carried = progress.carried._replace(states=np.zeros((len(tallies), width)), tallies=tallies)
    return dataclasses.replace(progress, carried=carried)
