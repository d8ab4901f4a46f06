"""Drives the compiled loop from Python: its memory, its threads and its faults."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import Routine
from clipenvs._threads import default_threads

from . import loop
from .attempts import Attempts
from .job import HISTORY, Desk, Job
from .plan import Plan, desk_for, job_for
from .progress import Progress
from .tape import ENDLESS, STEPS

_NO_HISTORY = np.empty((0, len(HISTORY)))


class _Worker(NamedTuple):
    desk: Desk
    train: Routine


class Engine:
    """Runs batches of one size on one problem. Its threads end with its `with` block, so none
    is left over at a `fork`."""

    _carried: Any = ()  # an example of `Progress.carried`

    def __init__(self, plan: Plan, batch: int, attempts: int, forgives: bool) -> None:
        self._plan, self._problem = plan, plan.problem
        self.job = self._job_for(plan, batch, attempts, forgives)
        groups = len(self.job.sums)
        is_shared = groups > 1 and self._problem.is_compiled
        threads = min(plan.threads or default_threads(), groups) if is_shared else 1
        self._workers = [self._worker(self.job) for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads)

    def _job_for(self, plan: Plan, batch: int, attempts: int, forgives: bool) -> Job:
        return job_for(plan, batch, attempts, forgives)

    def _worker(self, job: Job) -> _Worker:
        desk, name = desk_for(self._plan, job), job.stages.rule.__name__.upper()
        kept = (Attempts.bare(np.empty((0, 0))), self._carried, np.empty(0, np.int64))
        like = (*kept, np.empty((0, 0, 0)), _NO_HISTORY, 0, 0, 0, 0)
        return _Worker(desk, Routine(name, loop.train, job, desk, like=like, unrolls=False))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def outcomes(self, weights: Array, starts: Array) -> Array:
        """The totals of an episode from each start for each row of `weights`. It learns nothing."""
        self._run_groups(Progress.of(Attempts.bare(weights)), starts[None], is_learning=False)
        return self.job.outcomes.copy()

    def scores(self, weights: Array, starts: Array) -> tuple[Array, int]:
        """The score of each row of `weights` on these starts, and the steps that it took."""
        progress = Progress.of(Attempts.bare(weights))
        self._run_groups(progress, starts[None], is_learning=False)
        self._call(self._workers[0], progress, starts[None], _NO_HISTORY, range(0), False)
        self._pool.shutdown()  # or a judge's threads would idle beside the learner's
        self._pool = ThreadPoolExecutor(len(self._workers))
        return self.job.scores.copy(), int(self.job.outcomes[STEPS].sum())

    def learn(self, progress: Progress, starts: Array, iterations: int, last_step: int) -> Progress:
        """From one to `iterations` iterations, on `starts[0]`, `starts[1]` and so on."""
        groups = len(self.job.sums)
        if groups > 1:
            self._run_groups(progress, starts, is_learning=True)
            iterations = 1
        after = progress.successor(iterations)
        history = after.log[progress.iterations :][:iterations]
        own_groups = range(groups == 1)
        fault = self._call(self._workers[0], after, starts, history, own_groups, True, last_step)
        # A fault that follows good iterations is met again, and raised, by the next call.
        if fault and after.carried and after.iterations > progress.iterations:  # and is half moved
            return self.learn(progress, starts, after.iterations - progress.iterations, last_step)
        if fault and after.iterations == progress.iterations:
            worker = self._workers[0]
            if self.job.forgives:  # nothing was left to go on with: find out why
                worker, again = self._worker(self.job._replace(forgives=0)), progress.successor(0)
                fault = self._call(worker, again, starts, _NO_HISTORY, range(groups), True)
            self._raise(fault, worker.desk, progress)
        return after

    def _run_groups(self, progress: Progress, starts: Array, is_learning: bool) -> None:
        waiting = deque(range(len(self.job.sums)))

        def work(worker: _Worker) -> None:
            try:
                while (group := _take(waiting)) is not None:
                    groups = range(group, group + 1)
                    if fault := self._call(
                        worker, progress, starts, _NO_HISTORY, groups, is_learning
                    ):
                        self._raise(fault, worker.desk, progress)
            finally:
                waiting.clear()

        others = [self._pool.submit(work, worker) for worker in self._workers[1:]]
        try:
            work(self._workers[0])
        finally:
            wait(others)
        for other in others:
            other.result()

    def _call(
        self,
        worker: _Worker,
        progress: Progress,
        starts: Array,
        history: Array,
        groups: range,
        is_learning: bool,
        last_step: int = 0,
    ) -> int:
        arrays = (progress.attempts, progress.carried, progress.counters, starts, history)
        with self._problem.running():
            return worker.train(*arrays, groups.start, groups.stop, is_learning, last_step)

    def _raise(self, fault: int, desk: Desk, progress: Progress) -> NoReturn:
        at, iteration = self.job.model.at, progress.iterations + 1
        if fault == ENDLESS:
            raise RuntimeError(
                f"an episode did not end within {len(desk.tape) - 1:,} steps, the most that an "
                "agent follows. Give the System a horizon, or pass max_episode_steps to gym.make"
            )
        for record in desk.tape[: desk.tape_length[0]][::-1]:  # the model may be to blame
            lanes = record[-at.size :].T
            taken = lanes[(lanes[:, at.live] > 0) & np.isfinite(lanes[:, : at.live]).all(axis=1)]
            if len(taken):
                actions = np.delete(
                    taken[:, at.action : at.next_state], at.live - at.action, axis=1
                )
                self._problem.check_steps(taken[:, : at.action], actions)
        raise FloatingPointError(
            f"learning diverged at iteration {iteration}: a gradient or a weight became NaN or "
            "infinite. The weights from before it are kept. Try a smaller learning rate"
        )


def _take(waiting: deque[int]) -> int | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None
