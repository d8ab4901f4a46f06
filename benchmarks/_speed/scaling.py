"""How BPTT's time and memory grow with the batch, the horizon and the network."""

from collections.abc import Iterator
from typing import Any

from . import fresh_process
from .balancing import Balancing
from .race import Contender, Effort, race
from .results import Result, Timing

_BASE: dict[str, Any] = {"batch": 4096, "horizon": 300, "hidden": (6, 6)}
_CHANGES: dict[str, dict[str, Any]] = {
    "base": {},
    "10x the batch": {"batch": 40_960},
    "10x the horizon": {"horizon": 3000},
    "10x the weights": {"hidden": (28, 28)},
}


def measure(effort: Effort) -> Iterator[Result]:
    sizes = {name: _BASE | change for name, change in _CHANGES.items()}
    contenders = [Contender(name, Balancing(**each).our_work) for name, each in sizes.items()]
    raced = race("", contenders, effort)  # this also fills the cache, or compiling would count
    timings = [_per_iteration(timing, sizes[timing.name]) for timing in raced.timings]
    yield Result("BPTT iteration as the job grows", "ms", timings)


def _per_iteration(per_step: Timing, sizes: dict[str, Any]) -> Timing:
    """With the peak memory of a new process that does the same."""
    job = Balancing(**sizes)
    done = fresh_process.run(f"from {__name__} import Balancing; Balancing(**{sizes!r}).our_work()")
    note = f"{job.batch:,} trajectories, {job.horizon:,} steps, {job.shape.weight_count:,} weights"
    samples = [nanoseconds * job.steps / 1e6 for nanoseconds in per_step.samples]
    return Timing(per_step.name, samples, peak_megabytes=done.peak_megabytes, note=note)
