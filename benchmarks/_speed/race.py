"""Times contenders in turn, so that a machine whose speed drifts treats them all alike."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from .results import Result, Timing

Work = Callable[[], int]  # finishes some steps, and returns how many

OURS = "clipenvs"
_HOPELESS = 3  # a way to write a peer that warms up this much slower than another goes no further
_PAUSE = 0.01  # seconds, for the last contender's idle threads to stop spinning


@dataclass(frozen=True)
class Effort:
    rounds: int
    seconds_per_turn: float
    seeds: int
    is_quick: bool


FULL = Effort(rounds=7, seconds_per_turn=0.15, seeds=3, is_quick=False)
QUICK = Effort(rounds=3, seconds_per_turn=0.02, seeds=1, is_quick=True)


@dataclass(frozen=True)
class Contender:
    """Several with one name are ways to write the same peer, and only the fastest is reported."""

    name: str
    prepare: Callable[[], Work]  # builds, compiles and makes the first call
    needs: str | None = None  # the module of a peer
    note: str = ""


class _Entry(NamedTuple):
    work: Work
    timing: Timing
    trial: float  # its time in the warm-up


def called_once(work: Work) -> Work:
    work()
    return work


def missing(peers: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """Of pairs of a name and the module it needs, those that cannot run, each with the reason."""
    return {
        name: f"{module} is not installed"
        for name, module in peers
        if module is not None and find_spec(module) is None
    }


def race(title: str, contenders: Sequence[Contender], effort: Effort) -> Result:
    skipped = missing((each.name, each.needs) for each in contenders)
    ways: dict[str, list[_Entry]] = {}
    for contender in contenders:
        if contender.name not in skipped:
            ways.setdefault(contender.name, []).append(_warmed_up(contender, effort))
    entries = [entry for tried in ways.values() for entry in _in_the_running(tried)]
    for _ in range(effort.rounds):
        for work, timing, _trial in entries:
            timing.samples.append(_nanoseconds_per_step(work, effort))
    return Result(title, "ns per step", list(map(_fastest, ways.values())), skipped)


def _warmed_up(contender: Contender, effort: Effort) -> _Entry:
    is_peer = contender.needs is not None
    if contender.needs is not None:
        import_module(contender.needs)  # or a peer's first row would be charged for it
    began = time.perf_counter()
    work = contender.prepare()
    timing = Timing(contender.name, [], is_peer, time.perf_counter() - began, note=contender.note)
    return _Entry(work, timing, _nanoseconds_per_step(work, effort))


def _in_the_running(tried: Sequence[_Entry]) -> list[_Entry]:
    best = min(entry.trial for entry in tried)
    return [entry for entry in tried if entry.trial <= _HOPELESS * best]


def _fastest(tried: Sequence[_Entry]) -> Timing:
    best = min((entry.timing for entry in _in_the_running(tried)), key=lambda each: each.median)
    return replace(best, note=f"best of {len(tried)} ways: {best.note}") if tried[1:] else best


def _nanoseconds_per_step(work: Work, effort: Effort) -> float:
    time.sleep(_PAUSE)
    began = time.perf_counter()
    steps = work()
    while (elapsed := time.perf_counter() - began) < effort.seconds_per_turn:
        steps += work()
    return 1e9 * elapsed / steps
