"""Times contenders in turn, so that a machine whose speed drifts treats them all alike."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec

from .results import Result, Timing

Work = Callable[[], int]  # finishes some steps, and returns how many

OURS = "clipenvs"
_PAUSE = 0.01  # seconds, for the last contender's idle threads to stop spinning


@dataclass(frozen=True)
class Effort:
    rounds: int
    seconds_per_turn: float
    seeds: int
    is_quick: bool


FULL = Effort(rounds=7, seconds_per_turn=0.15, seeds=5, is_quick=False)
QUICK = Effort(rounds=3, seconds_per_turn=0.02, seeds=1, is_quick=True)


@dataclass(frozen=True)
class Contender:
    """Several with one name are ways to write the same peer, and only the fastest is reported."""

    name: str
    prepare: Callable[[], Work]  # builds, compiles and makes the first call
    needs: str | None = None  # the module of a peer
    note: str = ""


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
    entries = [_warmed_up(each) for each in contenders if each.name not in skipped]
    for _ in range(effort.rounds):
        for work, timing in entries:
            timing.samples.append(_nanoseconds_per_step(work, effort.seconds_per_turn))
    return Result(title, "ns per step", _fastest_by_name([each for _, each in entries]), skipped)


def _warmed_up(contender: Contender) -> tuple[Work, Timing]:
    if contender.needs is not None:
        __import__(contender.needs)  # or a peer's first row would be charged for it
    began = time.perf_counter()
    work = contender.prepare()
    seconds = time.perf_counter() - began
    work()
    return work, Timing(
        contender.name, [], contender.needs is not None, seconds, note=contender.note
    )


def _nanoseconds_per_step(work: Work, seconds: float) -> float:
    time.sleep(_PAUSE)
    began = time.perf_counter()
    steps = work()
    while (elapsed := time.perf_counter() - began) < seconds:
        steps += work()
    return 1e9 * elapsed / steps


def _fastest_by_name(timings: Sequence[Timing]) -> list[Timing]:
    ways: dict[str, list[Timing]] = {}
    for timing in timings:
        ways.setdefault(timing.name, []).append(timing)
    fastest = []
    for tried in ways.values():
        best = min(tried, key=lambda timing: timing.median)
        note = f"best of {len(tried)} ways: {best.note}" if len(tried) > 1 else best.note
        fastest.append(replace(best, note=note))
    return fastest
