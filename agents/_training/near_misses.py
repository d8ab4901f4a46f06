"""How near a miss must be to count: the kernel in `_kernels/near_misses.py`, and its widths."""

from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .._kernels.near_misses import HEIGHT_ROWS, Heights

_LONGEST = 10.0  # steps' changes
_FOLLOWING = 0.3


class Kernel(NamedTuple):
    """K(h) = (at_zero - fall * h / width) / width, for 0 < h < width."""

    at_zero: float
    fall: float
    first_width: float  # for one episode, in sizes
    shrinking: float  # the width goes as the number of episodes to minus this power

    def widths(self, sizes: Array, episodes: float) -> Array:
        share: float = self.first_width * episodes**-self.shrinking
        return share * sizes


# Exact for a density that is linear in h. The bias then goes as width**2 and the variance as
# 1 / (episodes * width), which this power balances.
ACCURATE = Kernel(4.0, 6.0, 2.0, 0.2)
# A triangle has a third of that variance, and never draws a path towards a boundary. It begins
# wide, to find the boundary from afar, and must shrink faster, since its bias goes as the width.
FOR_LEARNING = Kernel(2.0, 2.0, 8.5, 0.3)


def sizes(sums: Array, before: Array | None = None) -> Array:
    """By event, the heights over which the density of closest approaches changes: among episodes
    that do not end there, and among those that do. They follow on from any `before`.

    The first is the deviation of those approaches. An episode that does end there has its near
    misses on the way in, so the second is the height's usual change in a step.
    """
    found = Heights(*sums.reshape(-1, HEIGHT_ROWS).T)
    change = np.sqrt(found.squared_changes / np.maximum(found.steps, 1))
    count = np.maximum(found.survivors, 1)
    deviation = np.sqrt(abs(found.squared_lowest / count - (found.lowest / count) ** 2))
    both = np.array([np.fmin(np.fmax(deviation, change), _LONGEST * change), change]).T
    both = np.where(np.isfinite(both), both, 0.0)
    return (
        both
        if before is None or before.shape != both.shape
        else before + _FOLLOWING * (both - before)
    )
