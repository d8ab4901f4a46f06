"""The rows that time BPTT on larger Systems: its speed, its memory and the wait for it."""

import statistics
import time
from collections.abc import Iterator
from dataclasses import replace
from tempfile import TemporaryDirectory

from . import fresh_process
from .bptt import ways_in_jax
from .mechanisms import mechanism
from .race import OURS, Contender, Effort, missing, race
from .results import Result, Timing

NAMES = ("chain-12", "chain-40", "chain-120", "arm-4", "arm-7")


def measure(name: str, effort: Effort) -> Iterator[Result]:
    job = mechanism(name)
    contenders = [
        Contender(OURS, job.our_work),
        Contender(f"{OURS}, one thread", lambda: job.our_work(threads=1)),
        *ways_in_jax(job, effort, may_split=True),
    ]
    title = f"BPTT iteration, {job.n} states, {job.batch} trajectories of {job.horizon} steps"
    speed = race(title, contenders, effort)
    # The waits have a table of their own, from processes that have compiled nothing yet.
    yield replace(speed, timings=[replace(each, first_call_seconds=None) for each in speed.timings])
    yield _waits(name, effort)


def _waits(name: str, effort: Effort) -> Result:
    skipped = missing([("JAX", "jax")])
    waiters = {f"{OURS}, empty cache": OURS, f"{OURS}, cached": OURS}
    waiters |= {} if skipped else {"JAX": "jax"}
    runs: dict[str, list[fresh_process.Finished]] = {label: [] for label in waiters}
    for _ in range(1 if effort.is_quick else 3):
        with TemporaryDirectory() as cache:
            for label, library in waiters.items():
                code = f"from {__name__} import wait; print(wait({name!r}, {library!r}))"
                runs[label].append(fresh_process.run(code, CLIPENVS_CACHE_DIR=cache))
    timings = [
        Timing(
            label,
            [float(run.printed) for run in done],
            is_peer=waiters[label] != OURS,
            peak_megabytes=statistics.median(run.peak_megabytes or 0 for run in done) or None,
        )
        for label, done in runs.items()
    ]
    return Result("The first gradient in a new process, imports aside", "s", timings, skipped)


def measure_growth(effort: Effort) -> Iterator[Result]:
    """The largest takes too long for a quick run."""
    timings = []
    for states in (100,) if effort.is_quick else (100, 1000):
        code = f"from {__name__} import wait; print(wait('chain-{states}', {OURS!r}))"
        with TemporaryDirectory() as cache:
            run = fresh_process.run(code, CLIPENVS_CACHE_DIR=cache)
        name = f"{states:,} states"
        timings.append(Timing(name, [float(run.printed)], peak_megabytes=run.peak_megabytes))
    title = "The first learn on a chain with an empty cache, imports aside"
    yield Result(title, "s", timings, has_ratios=False)


def wait(name: str, library: str) -> float:
    """Ours includes tracing the System. JAX's is for the plainest way to write it."""
    job = mechanism(name)
    if library == OURS:
        began = time.perf_counter()
        job.agent().learn(1)
    else:
        from .jax_bptt import prepare

        _ = job.system  # only for its sizes
        began = time.perf_counter()
        prepare(job, checkpoint=False, is_batch_first=True, is_split=False)
    return time.perf_counter() - began
