"""What a row of the benchmark found, and the ratios that follow from it."""

import math
import statistics
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Timing:
    """One contender's times, one for each round. A goal that was never reached takes infinity."""

    name: str
    samples: list[float]
    is_peer: bool = False
    first_call_seconds: float | None = None
    peak_megabytes: float | None = None
    note: str = ""

    @property
    def median(self) -> float:
        return statistics.median(self.samples)


@dataclass(frozen=True)
class Result:
    """Timings of one job. The first is ours, and ratios are to it."""

    title: str
    unit: str
    timings: list[Timing]
    skipped: dict[str, str] = field(default_factory=dict)  # a peer's name, and why
    has_ratios: bool = True

    def ratio(self, timing: Timing) -> float | None:
        """How many times as long as ours it takes. There is none unless both finished."""
        own = self.timings[0].median
        is_known = self.has_ratios and math.isfinite(own) and math.isfinite(timing.median)
        return timing.median / own if is_known else None

    @property
    def best_peer(self) -> Timing | None:
        peers = [each for each in self.timings if each.is_peer and math.isfinite(each.median)]
        return min(peers, key=lambda peer: peer.median, default=None)
