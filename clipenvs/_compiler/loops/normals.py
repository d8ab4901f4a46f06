"""Standard normal numbers in every lane, each a function of its own counter and of nothing else."""

import math

from ..graph import apply
from .lanes import Lanes, where
from .values import Intrinsic, compiled, lanewise

_log = Intrinsic(lambda builder, x: lanewise(builder, lambda y: apply("log_of_normal", y), x))


@compiled
def scrambled(counter: int) -> int:
    """The output function of SplitMix64. With a counter for state, any draw can be made at any
    time, so neither threads nor a save and a load change the numbers."""
    z = counter * 0x9E3779B97F4A7C15
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


@compiled
def standard_normal(counters: Lanes) -> Lanes:
    """By the Box-Muller transform, from lanes of whole numbers below 2**53."""
    bits = scrambled(int(counters))
    radius = math.sqrt(-2.0 * _log(((bits >> 32) + 1) * 2.0**-32))
    # Any quarter of the circle is as good as the first, whose sine and cosine need no reduction.
    angle = ((bits & (2**30 - 1)) + 0.5 - 2**29) * (math.pi / 2 / 2**30)
    along = where(bits & 2**30 == 0, math.sin(angle), math.cos(angle))
    return where(bits & 2**31 == 0, radius, -radius) * along
