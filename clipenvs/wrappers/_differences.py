"""Finite differences of a step that has bounds on its inputs, and kinks and jumps in its outputs.

Every wrapped env's derivatives come from here.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Mask

# Points, one a row, to their outputs. The last output labels the smooth piece, such as the end.
Steps = Callable[[Array], Array]
Indices = NDArray[np.intp]

_LINEARITY = 1e-3  # how well forward differences must predict one more perturbation
_SMALL = 0.01  # a slope under this share of the steepest by its input is judged as if that large
_UNEVEN = 0.01  # the relative error past which a side does not have the slope
NOISY = 0.1  # the relative error past which an input has no slope
_INERT_REACH = 1e3  # an input that should have no effect can be moved further


class Scheme(NamedTuple):
    step_size: float  # relative to the input's size
    is_central: bool
    is_verified: bool = True  # forward differences are, by one more step for each point
    steepest: float = np.inf  # if they are not, a steeper slope is taken for a possible jump
    scales: tuple[float, ...] = (1, 1 / 8, 1 / 64)  # tried in turn, where the two sides disagree
    tolerance: float = 1e-4  # within which the slopes on the two sides agree
    rounding: float = 2e-14  # of an output, relative to its size


class Roughness(IntEnum):
    """Of a step, by over a quarter of its inputs."""

    SMOOTH = 0
    UNEVEN = 1  # at the first scale neither side has its slope, as one would beside a kink
    NOISY = 2  # it has no slope at any scale


class Differences(NamedTuple):
    centre: Array  # the outputs at the points
    slopes: Array  # by (point, input, output)
    roughness: Indices  # of each point, if the scheme is verified


# Forward differences take half the steps, and in float64 are good to about seven digits.
FINE = Scheme(3e-8, is_central=False)
COARSE = Scheme(2e-3, is_central=True, scales=(1, 1 / 8), tolerance=0.3, rounding=1e-6)


class Ruler(NamedTuple):
    """The bounds of each input, and how its size is measured."""

    low: Array
    high: Array
    origin: Array
    unit: Array  # the least size
    output_unit: Array

    @classmethod
    def plain(cls, inputs: int, outputs: int) -> "Ruler":
        """With no bounds, and units of 1."""
        low, high = np.full(inputs, -np.inf), np.full(inputs, np.inf)
        return cls(low, high, np.zeros(inputs), np.ones(inputs), np.ones(outputs))

    def with_parameters(self, at: slice, values: Array) -> "Ruler":
        """With these columns in place of those `at`. Each is measured by its own size, since a
        mass may be a few grams, and one that is not negative stays so."""
        sizes, zeros = np.abs(values).min(axis=0), np.zeros(values.shape[1])
        columns = zeros, zeros + np.inf, zeros, np.where(sizes > 0, sizes, 1.0)
        pairs = zip(self[:4], columns, strict=True)
        low, high, origin, unit = (np.r_[a[: at.start], b, a[at.stop :]] for a, b in pairs)
        return Ruler(low, high, origin, unit, self.output_unit)

    def sizes(self, points: Array) -> Array:
        return np.asarray(np.maximum(np.abs(points - self.origin), self.unit))


def differences(
    steps: Steps,
    points: Array,
    ruler: Ruler,
    scheme: Scheme,
    *,
    inputs: Indices | None = None,
    inert: Indices | None = None,
    centre: Array | None = None,
) -> Differences:
    """The outputs at `points`, and their slopes.

    A difference is one-sided where the other side is past a bound, on another piece, or across a
    kink or a jump.

    Args:
        inputs: The columns to differentiate by, if not all.
        inert: Which of those are expected to have no effect. They are perturbed one by one only
            at points where a verified forward scheme finds that they have some.
        centre: The outputs at `points`, if they are known.
    """
    inputs = np.arange(points.shape[1]) if inputs is None else inputs
    stencil = _Stencil(steps, points, ruler, scheme, inputs, centre)
    if scheme.is_central:
        slopes = np.zeros((len(points), len(inputs), stencil.centre.shape[1]))
        is_doubtful = np.ones(slopes.shape[:2], bool)
    else:
        slopes, is_doubtful = stencil.forward(np.zeros(0, np.intp) if inert is None else inert)
    roughness = np.zeros(len(points), np.intp)
    if is_doubtful.any():
        slopes[is_doubtful], roughness = stencil.two_sided(*np.nonzero(is_doubtful))
    return Differences(stencil.centre, slopes, roughness)


class _Sides(NamedTuple):
    """The slopes towards each side at one scale, and whether each is on the point's own piece."""

    scale: float
    above: Array
    has_above: Any
    below: Array
    has_below: Any

    def estimates(
        self, shortest: "_Sides | None", is_longest: bool
    ) -> Iterator[tuple[Array, Array, Mask]]:
        """Each with its error and whether it is valid, given the `shortest` that came before.

        A longer scale only bears out a shorter one, unless it `is_longest`, which is tried late.
        """
        central, gap = (self.above + self.below) / 2, np.abs(self.above - self.below)
        if shortest is None or self.scale < shortest.scale or is_longest:
            yield central, gap / 2, self.has_above & self.has_below
        if shortest is None:
            return
        has_above, has_below = (
            self.has_above & shortest.has_above,
            self.has_below & shortest.has_below,
        )
        if self.scale < shortest.scale:  # a side with no kink or jump has one slope at both scales
            yield self.above, np.abs(shortest.above - self.above), has_above
            yield self.below, np.abs(shortest.below - self.below), has_below
        # A kink leaves the same gap at every scale. One that changes is curvature, or an error in
        # the point's own value, as a solver leaves, and central differences feel neither.
        less, more = np.sort([gap, np.abs(shortest.above - shortest.below)], axis=0)
        other = (shortest.above + shortest.below) / 2
        error = np.abs(central - other)
        error = np.where(4 * less < more, error, np.maximum(error, less / 2))
        yield central if self.scale < shortest.scale else other, error, has_above & has_below


class _Stencil:
    def __init__(
        self,
        steps: Steps,
        points: Array,
        ruler: Ruler,
        scheme: Scheme,
        inputs: Indices,
        centre: Array | None,
    ) -> None:
        self._steps, self._points, self._scheme, self._inputs = steps, points, scheme, inputs
        self.centre = steps(points) if centre is None else centre
        self._output_unit = ruler.output_unit
        self._rounding = scheme.rounding * (np.abs(self.centre) + ruler.output_unit)
        at, sizes = points[:, inputs], ruler.sizes(points)[:, inputs]
        # The second is the larger only far from 0, where a short step would be lost in rounding.
        self._h = np.maximum(scheme.step_size * sizes, FINE.step_size * np.sqrt(sizes * np.abs(at)))
        # A point that is already past a bound is not held to it.
        low, high = ruler.low[inputs], ruler.high[inputs]
        self._room_above = np.where(at > high, np.inf, high - at)
        self._room_below = np.where(at < low, np.inf, at - low)

    def forward(self, inert: Indices) -> tuple[Array, Mask]:
        """One-sided slopes, and which of them are not to be trusted."""
        h = np.where(self._h <= self._room_above, self._h, -self._h)
        is_probed = np.ones(h.shape, bool)
        is_probed[:, inert] = False
        rows, columns = np.nonzero(is_probed)
        found, is_valid = self._slopes(rows, columns, h[is_probed])
        slopes, is_doubtful = np.zeros((*h.shape, found.shape[1])), np.zeros(h.shape, bool)
        slopes[is_probed], is_doubtful[is_probed] = found, ~is_valid
        if not self._scheme.is_verified:
            is_steep = np.abs(slopes) > self._scheme.steepest * self._output_unit
            return slopes, is_doubtful | is_steep.any(axis=2)

        # A kink or a jump in any one difference spoils their prediction of a move in all inputs.
        move = h * np.where(np.abs(h) <= np.minimum(self._room_above, self._room_below), -1, 0.5)
        move *= 0.5 + 0.5 * (0.618034 * np.arange(h.shape[1]) % 1)
        move[:, inert] *= _INERT_REACH
        moved = self._points.copy()
        moved[:, self._inputs] += move
        terms = (moved - self._points)[:, self._inputs, None] * slopes
        miss = np.abs(self._steps(moved) - self.centre - terms.sum(axis=1))
        allowed = _LINEARITY * np.abs(terms).sum(axis=1) + h.shape[1] * self._rounding
        return slopes, is_doubtful | ~(miss <= allowed).all(axis=1, keepdims=True)

    def two_sided(self, rows: Indices, columns: Indices) -> tuple[Array, Indices]:
        """For each input, the first estimate that is borne out, or else that with least error.
        And each point's `Roughness`."""
        best = np.zeros((len(rows), self.centre.shape[1]))
        least_error, open_ = np.full(len(rows), np.inf), np.arange(len(rows))
        h, scheme = self._h[rows, columns], self._scheme
        shortest: _Sides | None = None
        for scale in scheme.scales:
            at, length = (rows[open_], columns[open_]), scale * h[open_]
            sides = _Sides(scale, *self._slopes(*at, length), *self._slopes(*at, -length))
            noise = self._rounding[at[0]] / np.where(length > 0, length, 1.0)[:, None]
            for estimate, errors, is_valid in sides.estimates(
                shortest, scale == max(scheme.scales)
            ):
                error = self._relative(errors, estimate, noise)
                is_better = is_valid & (error < least_error[open_])
                best[open_[is_better]] = estimate[is_better]
                least_error[open_[is_better]] = error[is_better]
            if shortest is None:
                first, first_noise = sides, noise
            goes_on = least_error[open_] > scheme.tolerance
            shortest = sides if shortest is None or scale < shortest.scale else shortest
            shortest = _Sides(shortest.scale, *(each[goes_on] for each in shortest[1:]))
            if not len(open_ := open_[goes_on]):
                break
        if not scheme.is_verified:  # its caller is in a hurry
            return best, np.zeros(len(self._points), np.intp)
        misses = [
            np.where(is_valid, self._relative(np.abs(side - best), best, first_noise), np.inf)
            for side, is_valid in [(first.above, first.has_above), (first.below, first.has_below)]
        ]
        is_uneven = self._are_many(rows, np.minimum(*misses), _UNEVEN)
        is_noisy = self._are_many(rows, least_error, NOISY)
        return best, np.where(is_noisy, Roughness.NOISY, is_uneven)

    def _are_many(self, rows: Indices, errors: Array, limit: float) -> Mask:
        """For each point, whether over a quarter of its inputs have an error past the limit."""
        counts = np.bincount(rows, np.isfinite(errors) & (errors > limit), len(self._points))
        return counts > len(self._inputs) / 4

    def _relative(self, errors: Array, slopes: Array, noise: Array) -> Array:
        """The worst over the outputs, since one alone may agree by chance. A NaN is passed on."""
        sizes = np.abs(slopes) / self._output_unit
        sizes = np.maximum(sizes, _SMALL * sizes.max(axis=1, keepdims=True)) * self._output_unit
        worst = (errors / (sizes + noise / self._scheme.tolerance)).max(axis=1)
        return np.where(np.isfinite(slopes).all(axis=1), worst, -1.0)

    def _slopes(self, rows: Indices, columns: Indices, h: Array) -> tuple[Array, Mask]:
        """Towards a neighbour of each point, and whether that is in bounds and on its piece."""
        entry: Any = np.arange(len(rows)), self._inputs[columns]
        moved, centre = self._points[rows], self.centre[rows]
        before = moved[entry]
        moved[entry] += h
        run = moved[entry] - before
        room = np.where(h > 0, self._room_above[rows, columns], self._room_below[rows, columns])
        is_valid = (np.abs(h) <= room) & (run != 0)
        if is_valid.all():
            outputs = self._steps(moved)
        else:
            outputs, run = centre.copy(), np.where(is_valid, run, 1.0)
            if is_valid.any():
                outputs[is_valid] = self._steps(moved[is_valid])
        return (outputs - centre) / run[:, None], is_valid & (outputs[:, -1] == centre[:, -1])
