"""Drives the compiled loop from Python: its memory, its threads and its faults."""

import math
import os
import sys
from collections import deque
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext, suppress
from typing import NoReturn, Self

import joblib
import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.native.caching import announcing
from clipenvs._compiler.native.lanes import aligned_rows
from clipenvs._compiler.native.to_llvm import LANES

from .._settings import Settings
from . import loop
from .network import Shape
from .optimiser import Optimiser
from .problem import Problem
from .progress import Progress
from .python_model import PythonModel
from .tape import ENDLESS, NOT_FINITE, record_size

MOST_STEPS = 100_000
LARGEST_TAPE = 2**29  # bytes, for each thread
_GROUP_SIZE, _MOST_GROUPS = 256, 256
_WORK_PER_CALL = 30_000_000  # weights times steps: some tens of milliseconds, so Ctrl-C is heard
_NO_HISTORY = np.empty((0, len(loop.HISTORY)))


def default_threads() -> int:
    """One for each core, unless a parallel study has set a limit for its workers."""
    limits = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    return max(1, min([joblib.cpu_count(), *(int(each) for each in limits if each.isdecimal())]))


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
    ) -> None:
        self._train, self._problem, self._name = loop.loop_for(rule), problem, rule.__name__.upper()
        self._python_model = None if problem.is_compiled else PythonModel(problem)
        self._model = self._python_model or problem.source._model.learner_kernel
        self._job = _job(self._model.address, problem, settings, shapes, seed)
        groups = len(self._job.sums)
        threads = min(threads or default_threads(), groups) if groups > 1 else 1
        self._desks = [_desk(problem, shapes) for _ in range(threads if problem.is_compiled else 1)]
        self._pool = ThreadPoolExecutor(len(self._desks))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def outcomes(self, progress: Progress, starts: Array) -> dict[str, Array]:
        """Run an episode from each start, and learn nothing."""
        self._run_groups(progress, starts[None], is_learning=False)
        return dict(zip(loop.OUTCOMES, self._job.outcomes.copy(), strict=True))

    def learn(self, progress: Progress, starts: Array, iterations: int) -> Progress:
        """From one to `iterations` iterations, on `starts[0]`, `starts[1]` and so on."""
        groups = len(self._job.sums)
        if groups > 1:
            self._run_groups(progress, starts, is_learning=True)
            iterations = 1
        after = progress.successor(iterations)
        history = after.log[progress.iterations :][:iterations]
        fault = self._call(self._desks[0], after, starts, history, range(groups == 1), True)
        # A fault that follows good iterations is met again, and raised, by the next call.
        if fault and after.iterations == progress.iterations:
            self._raise(fault, self._desks[0], progress)
        return after

    def _run_groups(self, progress: Progress, starts: Array, is_learning: bool) -> None:
        waiting = deque(range(len(self._job.sums)))

        def work(desk: loop.Desk) -> None:
            try:
                while (group := _take(waiting)) is not None:
                    groups = range(group, group + 1)
                    if fault := self._call(
                        desk, progress, starts, _NO_HISTORY, groups, is_learning
                    ):
                        self._raise(fault, desk, progress)
            finally:
                waiting.clear()

        others = [self._pool.submit(work, desk) for desk in self._desks[1:]]
        try:
            work(self._desks[0])
        finally:
            wait(others)
        for other in others:
            other.result()

    def _call(
        self,
        desk: loop.Desk,
        progress: Progress,
        starts: Array,
        history: Array,
        groups: range,
        is_learning: bool,
    ) -> int:
        arguments = (self._job, desk, progress.parameters, progress.counters, starts, history)
        arguments += (groups.start, groups.stop, is_learning)  # type: ignore[assignment]
        if not self._train.signatures:  # type: ignore[attr-defined]
            with announcing(lambda: print(_COMPILING.format(self._name), file=sys.stderr)):
                self._train(*arguments[:5], _NO_HISTORY, 0, 0, False)
        with self._python_model.running() if self._python_model else nullcontext():
            return self._train(*arguments)

    def _raise(self, fault: int, desk: loop.Desk, progress: Progress) -> NoReturn:
        n, m, iteration = self._problem.n, self._problem.m, progress.iterations + 1
        if fault == ENDLESS:
            raise RuntimeError(
                f"an episode did not end within {len(desk.tape):,} steps, the most that an agent "
                "follows. Give the System a horizon, or pass max_episode_steps to gym.make"
            )
        if fault == NOT_FINITE:
            lane = np.argmin(np.isfinite(desk.work[1, 0]))
            obs, action = desk.work[0, :n, lane], desk.work[0, n : n + m, lane]
            if np.isfinite(action).all():
                self._problem.source.model_jacobians(obs, action)  # names the state, if it can
                raise ValueError(f"the model gave NaN or infinity at observation {obs.tolist()}")
        raise FloatingPointError(
            f"learning diverged at iteration {iteration}: a gradient or a weight became NaN or "
            "infinite. The weights from before it are kept. Try a smaller learning rate"
        )


_COMPILING = "clipenvs: compiling {}. This takes some seconds, and is cached for later runs."


def _take(waiting: deque[int]) -> int | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _job(
    model: int, problem: Problem, settings: Settings, shapes: tuple[Shape, Shape], seed: int
) -> loop.Job:
    def wiring(shape: Shape, slope: float, rate: float, decay: float, first: int) -> loop.Wiring:
        is_adam, half_life = settings.optimizer == "adam", settings.half_life or math.inf
        end = first + shape.weight_count
        optimiser = Optimiser(is_adam, rate, half_life, settings.betas, decay, first, end)
        return loop.Wiring(shape.wiring(), shape.sizes[0], shape.sizes[-1], slope, optimiser)

    actor, critic = shapes
    weights, batch = actor.weight_count + critic.weight_count, settings.batch_size
    work_per_step = weights + 10 * record_size(problem.n, problem.m, 0)
    critic_scale = settings.critic_scale or 1.0
    return loop.Job(
        model=model,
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
        steps_per_call=_WORK_PER_CALL * min(batch, LANES) // work_per_step
        if problem.is_compiled
        else 1,
        outcomes=np.empty((len(loop.OUTCOMES), batch)),
        sums=np.empty((min(max(batch // _GROUP_SIZE, 1), _MOST_GROUPS), weights)),
        proposal=np.empty((3, weights)),
    )


def _desk(problem: Problem, shapes: tuple[Shape, Shape]) -> loop.Desk:
    size = record_size(problem.n, problem.m, shapes[0].unit_count)
    steps = min(problem.time_limit or MOST_STEPS, MOST_STEPS, LARGEST_TAPE // (size * LANES * 8))
    return loop.Desk(
        tape=aligned_rows(steps, size, zeroed=False),  # only the part that is used takes memory
        gradient=aligned_rows(sum(shape.weight_count for shape in shapes)),
        work=aligned_rows(loop.WORK_AREAS, max(shape.unit_count for shape in shapes) + 4),
    )
