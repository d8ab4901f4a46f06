"""Chooses the perturbations for an env of which nothing is known, by trying some."""

import numpy as np

from .._checks import Array, Mask
from ._differences import COARSE, FINE, Ruler, Scheme, Steps, differences

_BETWEEN = COARSE._replace(step_size=1e-4)
_SECOND_OPINION = COARSE._replace(step_size=7.3e-4)


def calibrate(
    steps: Steps, points: Array, states: int, low: Array, high: Array
) -> tuple[Ruler, Scheme]:
    """How to probe this step, judged at some points that it has passed through.

    A size is measured from 0, and is at least 1 or half the input's range. An input that keeps to
    a far narrower band is measured by that band, if the usual probes are seen to be too long.
    """

    def ruler(origin: Array, unit: Array) -> Ruler:
        return Ruler(low, high, origin, unit, np.append(unit[:states], [1.0, 1.0]))

    usual = ruler(np.zeros_like(low), np.minimum((high - low) / 2, 1.0))
    scheme = _scheme(steps, points, usual)
    spread = np.ptp(points, axis=0)
    band = np.where(spread > 0, spread, np.abs(points[0]))
    is_narrow = (band > 0) & (10 * band < usual.sizes(points).max(axis=0))

    def fitted(chosen: Mask) -> Ruler:
        origin = np.where(chosen, points.mean(axis=0), usual.origin)
        return ruler(origin, np.where(chosen, band, usual.unit))

    if not is_narrow.any():
        return usual, scheme
    narrow = fitted(is_narrow)
    by_usual = differences(steps, points, usual, scheme._replace(is_verified=False)).slopes
    centre, close, _ = differences(steps, points, narrow, COARSE)
    closer = differences(steps, points, narrow, _SECOND_OPINION).slopes
    natural = np.abs(close) + np.ptp(centre, axis=0) / narrow.sizes(points)[..., None]
    # A band of mere rounding errors shows no slope, or a different one each time.
    is_measured = (close != 0) & (np.abs(close - closer) <= 1e-3 * np.abs(close))
    is_missed = is_measured & (
        np.abs(by_usual - close) > 2 * np.abs(close - closer) + 1e-5 * natural
    )
    needs_band = is_narrow & (is_missed.any(axis=2).mean(axis=0) > 0.25)
    if not needs_band.any():
        return usual, scheme
    return fitted(needs_band), _scheme(steps, points, fitted(needs_band))


def _scheme(steps: Steps, points: Array, ruler: Ruler) -> Scheme:
    """Coarse if fine probes drown in rounding, as they do if any part of the step is in float32."""
    centre, fine, _ = differences(steps, points, ruler, FINE)
    wider = differences(steps, points, ruler, _BETWEEN).slopes
    output_sizes = ruler.output_unit + np.abs(centre[:, None])
    input_units = np.where(ruler.unit > 0, ruler.unit, 1.0)[:, None]
    allowed = 1e-2 * np.abs(wider) + 1e-6 * output_sizes / input_units
    return COARSE if (np.abs(fine - wider) > allowed).any(axis=(1, 2)).mean() > 0.5 else FINE
