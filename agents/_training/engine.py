"""Drives the compiled loop from Python: its memory, its threads and its faults."""

import math
import os
from collections import deque
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import NamedTuple, NoReturn, Self

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import LANES, Routine, aligned_rows
from clipenvs._interface import Problem, Stepper

from .._settings import Settings
from . import loop
from .network import Shape
from .optimiser import Optimiser
from .progress import Progress
from .tape import ENDLESS, Totals

MOST_STEPS = 100_000
LARGEST_TAPE = 2**29  # bytes, for each thread
_GROUP_SIZE, _MOST_GROUPS = 256, 256
_HEAVY_BLOCK = 80_000  # operations
_WORK_PER_CALL = 30_000_000  # weights times steps: some tens of milliseconds, so Ctrl-C is heard
_NO_HISTORY = np.empty((0, len(loop.HISTORY)))


def default_threads() -> int:
    """One for each core, unless a parallel study has set a limit for its workers."""
    import joblib  # it knows of a container's limits, but is slow to import

    limits = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    return max(1, min([joblib.cpu_count(), *(int(each) for each in limits if each.isdecimal())]))


class _Worker(NamedTuple):
    desk: loop.Desk
    train: Routine


class Engine:
    """Runs batches of one size on one problem. Its threads end with its `with` block, so none
    is left over at a `fork`."""

    def __init__(
        self,
        rule: loop.Rule,
        problem: Problem,
        settings: Settings,
        shapes: tuple[Shape, Shape],
        seed: int,
        threads: int | None,
        rounds_state: bool,
    ) -> None:
        self._rule, self._problem = rule, problem
        self._job = _job(problem, settings, shapes, seed, rounds_state)
        groups = len(self._job.sums)
        threads = min(threads or default_threads(), groups) if groups > 1 else 1
        self._workers = [
            self._worker(_desk(problem, self._job.model, shapes))
            for _ in range(threads if problem.is_compiled else 1)
        ]
        self._pool = ThreadPoolExecutor(len(self._workers))

    def _worker(self, desk: loop.Desk) -> _Worker:
        like = (np.empty((0, 0)), np.empty(0, np.int64), np.empty((0, 0, 0)), _NO_HISTORY, 0, 0, 0)
        label = self._rule.__name__.upper()
        return _Worker(desk, Routine(label, loop.train, self._rule, self._job, desk, like=like))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def outcomes(self, progress: Progress, starts: Array) -> dict[str, Array]:
        """Run an episode from each start, and learn nothing."""
        self._run_groups(progress, starts[None], is_learning=False)
        return {name: values.copy() for name, values in self._job.outcomes._asdict().items()}

    def learn(self, progress: Progress, starts: Array, iterations: int) -> Progress:
        """From one to `iterations` iterations, on `starts[0]`, `starts[1]` and so on."""
        groups = len(self._job.sums)
        if groups > 1:
            self._run_groups(progress, starts, is_learning=True)
            iterations = 1
        after = progress.successor(iterations)
        history = after.log[progress.iterations :][:iterations]
        fault = self._call(self._workers[0], after, starts, history, range(groups == 1), True)
        # A fault that follows good iterations is met again, and raised, by the next call.
        if fault and after.iterations == progress.iterations:
            self._raise(fault, self._workers[0].desk, progress)
        return after

    def _run_groups(self, progress: Progress, starts: Array, is_learning: bool) -> None:
        waiting = deque(range(len(self._job.sums)))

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
    ) -> int:
        arrays = (progress.parameters, progress.counters, starts, history)
        with self._problem.running():
            return worker.train(*arrays, groups.start, groups.stop, is_learning)

    def _raise(self, fault: int, desk: loop.Desk, progress: Progress) -> NoReturn:
        at, iteration = self._job.model.at, progress.iterations + 1
        if fault == ENDLESS:
            raise RuntimeError(
                f"an episode did not end within {len(desk.tape) - 1:,} steps, the most that an "
                "agent follows. Give the System a horizon, or pass max_episode_steps to gym.make"
            )
        for record in desk.tape[: desk.tape_length[0]][::-1]:  # the model may be to blame
            lanes = record[-at.size :].T
            taken = lanes[(lanes[:, at.live] > 0) & np.isfinite(lanes[:, : at.live]).all(axis=1)]
            if len(taken):
                self._problem.check_steps(taken[:, : at.action], taken[:, at.action : at.live])
        raise FloatingPointError(
            f"learning diverged at iteration {iteration}: a gradient or a weight became NaN or "
            "infinite. The weights from before it are kept. Try a smaller learning rate"
        )


def _take(waiting: deque[int]) -> int | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _job(
    problem: Problem, settings: Settings, shapes: tuple[Shape, Shape], seed: int, rounds_state: bool
) -> loop.Job:
    def wiring(shape: Shape, slope: float, rate: float, decay: float, first: int) -> loop.Wiring:
        is_adam, half_life = settings.optimizer == "adam", settings.half_life or math.inf
        end = first + shape.weight_count
        optimiser = Optimiser(is_adam, rate, half_life, settings.betas, decay, first, end)
        return loop.Wiring(shape.wiring(), shape.sizes[0], shape.sizes[-1], slope, optimiser)

    actor, critic = shapes
    weights, batch = actor.weight_count + critic.weight_count, settings.batch_size
    model = problem.stepper()
    critic_scale = settings.critic_scale or 1.0
    return loop.Job(
        model=model,
        rounds_state=rounds_state,
        action_range=problem.action_range,
        gamma=problem.gamma,
        time_limit=problem.time_limit or -1,
        actor=wiring(actor, 0.0, settings.learning_rate, settings.weight_decay, 0),
        critic=wiring(critic, critic_scale, settings.critic_learning_rate, 0.0, actor.weight_count),
        exploration=settings.exploration,
        noise_seed=int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] >> 2),
        bootstrap=float(problem.gamma < 1 if settings.bootstrap is None else settings.bootstrap),
        blend=settings.lam + settings.gradient_weight,  # no learner has both
        gradient_factor=1.0 if settings.is_summed else 1 / batch,
        steps_per_call=_WORK_PER_CALL * min(batch, LANES) // (weights + model.work),
        outcomes=Totals(*np.empty((len(Totals._fields), batch))),
        sums=np.empty((_group_count(problem, model, batch), weights)),
        proposal=np.empty((3, weights)),
    )


def _group_count(problem: Problem, model: Stepper, batch: int) -> int:
    """Threads share out groups. One block is enough for a group if it outlasts handing it over."""
    is_heavy = model.backward and model.work * (problem.time_limit or 100) >= _HEAVY_BLOCK
    return min(max(batch // (LANES if is_heavy else _GROUP_SIZE), 1), _MOST_GROUPS)


def _desk(problem: Problem, model: Stepper, shapes: tuple[Shape, Shape]) -> loop.Desk:
    size, units = shapes[0].unit_count + model.at.size, max(shape.unit_count for shape in shapes)
    steps = min(problem.time_limit or MOST_STEPS, MOST_STEPS, LARGEST_TAPE // (size * LANES * 8))
    return loop.Desk(
        tape=aligned_rows(steps + 1, size, zeroed=False),  # only the part that is used takes memory
        tape_length=np.zeros(1, np.int64),
        gradient=aligned_rows(sum(shape.weight_count for shape in shapes)),
        totals=aligned_rows(len(Totals._fields)),
        p=aligned_rows(model.n),
        q=aligned_rows(2 * model.n + model.m + 1),
        target=aligned_rows(model.n),
        error=aligned_rows(units),
        critic_units=aligned_rows(units),
        deltas=aligned_rows(units),
    )
