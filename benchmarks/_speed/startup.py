"""How long a new process takes to do its first piece of work."""

import statistics
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from . import fresh_process
from .race import Effort
from .results import Result, Timing
from .stepping import OUR_CARTPOLE

_STEP = f"""
import gymnasium
env = gymnasium.make({OUR_CARTPOLE!r})
env.reset(seed=0)
env.step(env.action_space.sample())
"""
_LEARN = f"""
import clipagents
clipagents.BPTT({OUR_CARTPOLE!r}, seed=0).learn(1)
"""


def measure(effort: Effort) -> Iterator[Result]:
    repeats = 1 if effort.is_quick else 3
    with TemporaryDirectory() as cache:
        timings = [
            _timing("import, make and step", _STEP, repeats, cache),
            _timing("first learn, empty cache", _LEARN, 1, cache),
            _timing("later learn, cached", _LEARN, repeats, cache),
        ]
    yield Result("A new process, from launch to exit", "s", timings, has_ratios=False)


def _timing(name: str, code: str, repeats: int, cache: str) -> Timing:
    runs = [fresh_process.run(code, CLIPENVS_CACHE_DIR=cache) for _ in range(repeats)]
    peaks = [run.peak_megabytes for run in runs if run.peak_megabytes is not None]
    return Timing(
        name,
        [run.seconds for run in runs],
        peak_megabytes=statistics.median(peaks) if peaks else None,
        note="said that it was compiling" * any("compiling" in run.messages for run in runs),
    )
