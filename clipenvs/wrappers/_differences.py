"""Finite differences of a step that has bounds on its inputs and a jump where it terminates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Array, Mask

# Points (state, action), one a row, to their (next state, reward, terminated).
Steps = Callable[[Array], Array]


class Scheme(NamedTuple):
    step_size: float  # relative to the input's size
    is_central: bool


# Forward differences take half the probes, and in float64 are good to about seven digits.
FINE = Scheme(3e-8, is_central=False)
COARSE = Scheme(2e-3, is_central=True)
_BETWEEN = Scheme(1e-4, is_central=True)


def differences(
    steps: Steps, points: Array, low: Array, high: Array, scheme: Scheme
) -> tuple[Array, Array]:
    """The steps from `points`, and their slopes by (point, input, output).

    A probe that would leave the bounds, or that ends differently from its point, gives way to the
    one on the other side.
    """
    count, width = points.shape
    h = scheme.step_size * np.maximum(np.abs(points), np.minimum((high - low) / 2, 1.0))
    above, below = points + h, points - h

    def probes(moved: Array, wanted: Mask) -> Array:
        shifted = np.where(np.eye(width, dtype=bool), moved[:, None], points[:, None])
        return shifted[wanted]

    has_above = (above <= high) | (points > high)
    results = steps(np.concatenate([points, probes(above, has_above)]))
    centre = results[:count]
    lower = np.repeat(centre[:, None], width, axis=1)
    upper = lower.copy()
    upper[has_above] = results[count:]
    has_above &= upper[..., -1] == centre[:, -1:]

    has_below = ((below >= low) | (points < low)) & (scheme.is_central | ~has_above)
    if has_below.any():
        lower[has_below] = steps(probes(below, has_below))
        has_below &= lower[..., -1] == centre[:, -1:]

    rise = np.where(has_above[..., None], upper, centre[:, None])
    rise -= np.where(has_below[..., None], lower, centre[:, None])
    run = np.where(has_above, above, points) - np.where(has_below, below, points)
    return centre, rise / np.where(run > 0, run, 1.0)[..., None]


def is_rounded(steps: Steps, points: Array, low: Array, high: Array) -> bool:
    """Whether fine probes drown in rounding, as they do if any part of the step is in float32."""
    centre, fine = differences(steps, points, low, high, FINE)
    _, wider = differences(steps, points, low, high, _BETWEEN)
    allowed = 1e-2 * np.abs(wider) + 1e-6 * (1 + np.abs(centre[:, None]))
    return bool((np.abs(fine - wider) > allowed).any(axis=(1, 2)).mean() > 0.5)
