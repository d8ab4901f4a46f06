"""How BPTT's time and memory grow with the batch, the horizon and the network."""

import json
from collections.abc import Iterator
from typing import Any

from . import fresh_process
from .balancing import Balancing
from .race import OURS, Contender, Effort, race
from .results import Result, Timing

_BASE: dict[str, Any] = {"batch": 4096, "horizon": 300, "hidden": (6, 6)}
_CHANGES: dict[str, dict[str, Any]] = {
    "base": {},
    "10x the batch": {"batch": 40_960},
    "10x the horizon": {"horizon": 3000},
    "10x the weights": {"hidden": (28, 28)},
}


def measure(effort: Effort) -> Iterator[Result]:
    Balancing(batch=1).our_work()  # fills the disk cache, or the compiler's memory would count
    timings = [_timing(name, _BASE | change, effort) for name, change in _CHANGES.items()]
    yield Result("BPTT iteration as the job grows, each in a new process", "ms", timings)


def _timing(name: str, sizes: dict[str, Any], effort: Effort) -> Timing:
    done = fresh_process.run(
        f"from {__name__} import Effort, print_samples; print_samples({sizes!r}, {effort!r})"
    )
    job = Balancing(**sizes)
    note = f"{job.batch:,} trajectories, {job.horizon:,} steps, {job.shape.weight_count:,} weights"
    return Timing(name, json.loads(done.printed), peak_megabytes=done.peak_megabytes, note=note)


def print_samples(sizes: dict[str, Any], effort: Effort) -> None:
    job = Balancing(**sizes)
    [timing] = race("", [Contender(OURS, job.our_work)], effort).timings
    print(json.dumps([nanoseconds * job.steps / 1e6 for nanoseconds in timing.samples]))
