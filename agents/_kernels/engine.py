"""Calls the compiled code from Python: its threads, its interrupts and its faults."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, NoReturn, Self

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import Routine
from clipenvs._threads import default_threads

from .crew import Crew
from .episodes import run_episodes
from .job import Job, Outcomes, Workspace
from .plan import Plan, job_for, workspace_for
from .tape import ENDLESS, INTERRUPTED

_BRIEF_WORK = 50_000_000  # operations: a few tenths of a second at most
_NO_LIMIT = 2**62


class Worker(NamedTuple):
    work: Workspace
    routine: Routine  # (group, iteration, is_learning, forgives) -> 0 or a fault

    def run(self, step_limit: int, *arguments: int) -> int:
        fault: int = self.routine(*arguments)
        # A rollout from a near miss reports no fault of its own, and may have been cut short.
        return INTERRUPTED if self.work.steps_taken[0] > step_limit else fault


class Engine:
    """Runs batches of one size on one problem, for one thread at a time.

    The arrays that it returns are overwritten by the next batch. Its threads end with its `with`
    block, so none is left over at a `fork`.
    """

    def __init__(self, plan: Plan, batch: int, attempts: int = 1) -> None:
        self.plan = plan
        self.job, table = job_for(plan, batch, attempts)
        self.outcomes = Outcomes(*table)
        self._summed = table[: Outcomes._fields.index("reward")].T.reshape(batch, attempts, -1)
        groups = len(self.job.sums)
        is_shared = groups > 1 and plan.problem.is_compiled
        threads = min(plan.threads or default_threads(), groups) if is_shared else 1
        self._hire(run_episodes, threads)

    def _hire(self, kernel: Callable[..., int], threads: int, steps: int | None = None) -> None:
        job, label = self.job, "a learner's rollout and backward pass"
        workspaces = [workspace_for(job, steps) for _ in range(threads)]
        self.workers = [
            Worker(work, Routine(label, kernel, job, work, like=(0, 0, 0, 0), unrolls=False))
            for work in workspaces
        ]
        self._crew = Crew()
        # Python hears no signal while it is in compiled code, unless that calls Python back.
        self.brief_steps = _BRIEF_WORK // (job.critic.end + job.model.work)
        self._step_limit = self.brief_steps if self.plan.problem.is_compiled else _NO_LIMIT
        self._is_long = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._crew.dismiss()

    def evaluate(self, weights: Array, starts: Array, forgives: bool = False) -> Outcomes:
        """An episode from each start for each row of `weights`.

        If it `forgives`, one that meets NaN or never ends costs NaN, and is no error.
        """
        with self:  # or its threads would idle beside a learner's
            self._run(weights, starts, (0, False, forgives))
        return self.outcomes

    def differentiate(
        self, weights: Array, starts: Array, iteration: int, forgives: bool = False
    ) -> Array:
        """`evaluate`, and then the rule. Returns each attempt's sums, in `Job.columns`."""
        self._run(weights, starts, (iteration, True, forgives))
        sums: Array = self.job.sums[0] if len(self.job.sums) == 1 else self.job.sums.sum(axis=0)
        return sums

    def residuals(self) -> Array:
        """Of the last batch, by start, attempt and side of a constraint."""
        job, (batch, attempts, _) = self.job, self._summed.shape
        by_episode = job.residuals.transpose(0, 2, 1).reshape(len(job.outcomes.cost), -1)
        return by_episode[: batch * attempts].reshape(batch, attempts, -1).copy()

    def totals(self) -> list[list[float]]:
        """For each attempt, the sums of the last batch's outcomes, as far as their length."""
        totals: list[list[float]] = np.add.reduce(self._summed).tolist()
        return totals

    def _run(self, weights: Array, starts: Array, arguments: tuple[int, bool, bool]) -> None:
        job, plan = self.job, self.plan
        job.weights[...], job.starts[...], job.step_limit[0] = weights, starts, self._step_limit
        with plan.problem.running(plan.threads, plan.allows_rough_slopes):
            if len(job.sums) == 1 and not self._is_long:
                worker = self.workers[0]
                fault = worker.run(self._step_limit, 0, *arguments)
            else:
                worker, fault = self._share_out(arguments)
        if fault == INTERRUPTED:  # from now on this thread only waits, and so hears signals
            self.__exit__()
            self._is_long, self._step_limit = True, _NO_LIMIT
            self._run(weights, starts, arguments)
        elif fault:
            _raise(plan, job, worker.work, fault)

    def _share_out(self, arguments: tuple[int, bool, bool]) -> tuple[Worker, int]:
        """Run every group. Returns the fault of the first that has one, and who met it."""
        waiting = deque([*range(len(self.job.sums)), *[None] * len(self.workers)])
        faults: list[tuple[int, Worker, int]] = []

        def work(worker: Worker) -> None:
            while not faults and (group := waiting.popleft()) is not None:
                if fault := worker.run(self._step_limit, group, *arguments):
                    faults.append((group, worker, fault))

        tasks = [partial(work, worker) for worker in self.workers]
        try:
            self._crew.run(tasks[not self._is_long :], own=None if self._is_long else tasks[0])
        except BaseException:
            self.job.step_limit[0] = -1
            self.__exit__()
            raise
        return min(faults)[1:] if faults else (self.workers[0], 0)


class NotFiniteError(FloatingPointError):
    """A gradient or a weight is NaN or infinite, and the model is not to blame."""


def _raise(plan: Plan, job: Job, work: Workspace, fault: int) -> NoReturn:
    at = job.model.at
    if fault == ENDLESS:
        raise RuntimeError(
            f"an episode did not end within {len(work.records) - 1:,} steps, the most that an "
            "agent follows. Give the System a horizon, or pass max_episode_steps to gym.make"
        )
    for record in work.records[: work.tape_length[0]][::-1]:
        lanes = record[-at.size :].T
        taken = lanes[(lanes[:, at.live] > 0) & np.isfinite(lanes[:, : at.live]).all(axis=1)]
        if len(taken):
            actions = np.delete(taken[:, at.action : at.next_state], at.live - at.action, axis=1)
            plan.problem.check_steps(taken[:, : at.action], actions)
    raise NotFiniteError("an action or a gradient is NaN or infinite: the weights may be too large")
