"""Finds the steps in which a state, such as an angle, passed a seam and came round again."""

from collections.abc import Callable
from math import tau

import numpy as np

from .._checks import Array


def turns(after: Callable[[Array], Array], start: Array, end: Array, widths: Array) -> Array:
    """The part of `end - start` that is a whole period and no movement: 0 for most states.

    `after(state)` takes the same step from another state. A period is a turn in radians or in
    degrees, or the width of the state's bounds. Two probes must bear it out: from half way along
    the line the state moves as little as it would have, and from a period away it ends as it did.
    """
    found, moved = np.zeros(len(start)), end - start
    for period in (tau, 360.0, widths):
        jumps = np.copysign(period, moved)
        for i in np.flatnonzero((found == 0) & (np.abs(moved - jumps) < np.abs(moved))):
            axis, short_way = np.arange(len(start)) == i, moved[i] - jumps[i]
            middle = np.where(axis, start + moved / 2, start)
            if abs(after(middle)[i] - middle[i] - short_way) < abs(jumps[i]) / 4 and np.allclose(
                after(np.where(axis, start + jumps, start)), end, 1e-4, 1e-5 * abs(jumps[i])
            ):
                found[i] = jumps[i]
    return found
