"""Finite differences of a step that has bounds on its inputs and jumps in its outputs."""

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
_SECOND_OPINION = Scheme(7.3e-4, is_central=True)


class Ruler(NamedTuple):
    """The bounds of each input, and how its size is measured."""

    low: Array
    high: Array
    origin: Array
    unit: Array  # the least size

    def sizes(self, points: Array) -> Array:
        return np.asarray(np.maximum(np.abs(points - self.origin), self.unit))


def differences(steps: Steps, points: Array, ruler: Ruler, scheme: Scheme) -> tuple[Array, Array]:
    """The steps from `points`, and their slopes by (point, input, output).

    A probe gives way to the one on the other side if it would leave the bounds, if it ends
    differently from its point, or if it alone makes the state leap, as an angle does at pi.
    """
    (count, width), (low, high), sizes = points.shape, ruler[:2], ruler.sizes(points)
    # The second is the larger only far from 0, where a short probe would be lost in rounding.
    h = np.maximum(scheme.step_size * sizes, FINE.step_size * np.sqrt(sizes * np.abs(points)))
    above, below = points + h, points - h

    def probes(moved: Array, wanted: Mask) -> Array:
        shifted = np.where(np.eye(width, dtype=bool), moved[:, None], points[:, None])
        return shifted[wanted]

    has_above = (above <= high) | (points > high)
    results = steps(np.concatenate([points, probes(above, has_above)]))
    centre, n = results[:count], results.shape[1] - 2
    lower = np.repeat(centre[:, None], width, axis=1)
    upper = lower.copy()
    upper[has_above] = results[count:]
    has_above &= upper[..., -1] == centre[:, -1:]

    leap = np.maximum(np.abs(centre[:, :n] - ruler.origin[:n]), sizes[:, :n])[:, None] / 2

    def leaps(probed: Array) -> Mask:
        return np.asarray((np.abs(probed - centre[:, None])[..., :n] > leap).any(axis=-1))

    leaps_above = leaps(upper)
    has_below = ((below >= low) | (points < low)) & (scheme.is_central | ~has_above | leaps_above)
    if has_below.any():
        lower[has_below] = steps(probes(below, has_below))
        has_below &= lower[..., -1] == centre[:, -1:]
        leaps_below, has_both = leaps(lower), has_above & has_below
        has_above &= ~(has_both & leaps_above & ~leaps_below)
        has_below &= ~(has_both & leaps_below & ~leaps_above)

    rise = np.where(has_above[..., None], upper, centre[:, None])
    rise -= np.where(has_below[..., None], lower, centre[:, None])
    run = np.where(has_above, above, points) - np.where(has_below, below, points)
    return centre, rise / np.where(run > 0, run, 1.0)[..., None]


def calibrate(steps: Steps, points: Array, low: Array, high: Array) -> tuple[Ruler, Scheme]:
    """How to probe this step, judged at some points that it has passed through.

    A size is measured from 0, and is at least 1 or half the input's range. An input that keeps to
    a far narrower band is measured by that band, if the usual probes are seen to be too long.
    """
    usual = Ruler(low, high, np.zeros_like(low), np.minimum((high - low) / 2, 1.0))
    scheme = _scheme(steps, points, usual)
    spread = np.ptp(points, axis=0)
    band = np.where(spread > 0, spread, np.abs(points[0]))
    is_narrow = (band > 0) & (10 * band < usual.sizes(points).max(axis=0))

    def fitted(chosen: Mask) -> Ruler:
        origin = np.where(chosen, points.mean(axis=0), usual.origin)
        return Ruler(low, high, origin, np.where(chosen, band, usual.unit))

    if not is_narrow.any():
        return usual, scheme
    narrow = fitted(is_narrow)
    _, by_usual = differences(steps, points, usual, scheme)
    centre, close = differences(steps, points, narrow, COARSE)
    _, closer = differences(steps, points, narrow, _SECOND_OPINION)
    natural = np.abs(close) + np.ptp(centre, axis=0) / narrow.sizes(points)[..., None]
    # A band of mere rounding errors shows no slope, or a different one each time.
    is_measured = (close != 0) & (np.abs(close - closer) <= 1e-3 * np.abs(close))
    is_missed = is_measured & (
        np.abs(by_usual - close) > 2 * np.abs(close - closer) + 1e-4 * natural
    )
    needs_band = is_narrow & (is_missed.any(axis=2).mean(axis=0) > 0.25)
    if not needs_band.any():
        return usual, scheme
    return fitted(needs_band), _scheme(steps, points, fitted(needs_band))


def _scheme(steps: Steps, points: Array, ruler: Ruler) -> Scheme:
    """Coarse if fine probes drown in rounding, as they do if any part of the step is in float32."""
    centre, fine = differences(steps, points, ruler, FINE)
    _, wider = differences(steps, points, ruler, _BETWEEN)
    output_units = np.append(ruler.unit[: centre.shape[1] - 2], [1.0, 1.0])
    input_units = np.where(ruler.unit > 0, ruler.unit, 1.0)[:, None]
    allowed = 1e-2 * np.abs(wider) + 1e-6 * (output_units + np.abs(centre[:, None])) / input_units
    return COARSE if (np.abs(fine - wider) > allowed).any(axis=(1, 2)).mean() > 0.5 else FINE
