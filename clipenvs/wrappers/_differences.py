"""Finite differences of a step that has bounds on its inputs, and kinks and jumps in its outputs.

Every wrapped env's derivatives come from here.
"""

import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Mask

# Points, one a row, to their outputs. The last output labels the smooth piece, such as the end.
Steps = Callable[[Array], Array]
Indices = NDArray[np.intp]

_LINEARITY = 1e-3  # how well forward differences must predict one more perturbation
_NOISY = 0.02  # an error beside the steepest slope by an input, past which that has no slope
_INERT_REACH = 1e3  # an input that should have no effect can be moved further


class Scheme(NamedTuple):
    step_size: float  # relative to the input's size
    is_central: bool
    is_verified: bool = True  # forward differences are, by one more step for each point
    steepest: float = np.inf  # if they are not, a steeper slope is taken for a possible jump
    scales: tuple[float, ...] = (1, 1 / 8, 1 / 64)  # tried in turn, where the two sides disagree
    tolerance: float = 1e-4  # within which the slopes on the two sides agree
    rounding: float = 2e-14  # of an output, relative to its size
    causes_of_noise: str = ""  # if they are known, a step with no slope at any scale is warned of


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
) -> tuple[Array, Array]:
    """The outputs at `points`, and their slopes by (point, input, output).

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
    if is_doubtful.any():
        slopes[is_doubtful] = stencil.two_sided(*np.nonzero(is_doubtful))
    return stencil.centre, slopes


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

    def two_sided(self, rows: Indices, columns: Indices) -> Array:
        """For each output, the estimate with the least error: a central difference whose sides
        agree, or a one-sided one that a shorter one on that side bears out."""
        best = np.zeros((len(rows), self.centre.shape[1]))
        least_error, open_ = np.full(best.shape, np.inf), np.arange(len(rows))
        h = self._h[rows, columns]
        longer: list[tuple[Array, Mask]] = []

        def offer(estimate: Array, error: Array, is_valid: Mask) -> None:
            error = np.where(np.isfinite(error), error, -1.0)  # so that a NaN is passed on
            is_better = is_valid[:, None] & (error < least_error[open_])
            best[open_] = np.where(is_better, estimate, best[open_])
            least_error[open_] = np.where(is_better, error, least_error[open_])

        for previous, scale in pairwise([np.inf, *self._scheme.scales]):
            at, length = (rows[open_], columns[open_]), scale * h[open_]
            sides = [self._slopes(*at, length), self._slopes(*at, -length)]
            (above, has_above), (below, has_below) = sides
            noise = self._rounding[at[0]] / np.where(length > 0, length, 1.0)[:, None]
            offer((above + below) / 2, np.abs(above - below) / 2 + noise, has_above & has_below)
            for (near, has_near), (far, has_far) in zip(
                sides, longer * (scale < previous), strict=False
            ):
                offer(far, np.abs(far - near) + noise, has_near & has_far)
            allowed = self._scheme.tolerance * np.abs(best[open_]) + 2 * noise
            goes_on = (least_error[open_] > allowed).any(axis=1)
            open_ = open_[goes_on]
            longer = [(slopes[goes_on], is_valid[goes_on]) for slopes, is_valid in sides]
            if not len(open_):
                break
        if self._scheme.causes_of_noise and len(open_):
            self._warn_of_noise(rows[open_], best[open_], least_error[open_])
        return best

    def _warn_of_noise(self, rows: Indices, slopes: Array, errors: Array) -> None:
        steepest, worst = ((each / self._output_unit).max(axis=1) for each in (abs(slopes), errors))
        if np.bincount(rows, worst > _NOISY * steepest).max() > len(self._inputs) / 4:
            warnings.warn(
                "a step is not smooth at any scale that was tried, so its derivatives are mostly "
                f"noise. {self._scheme.causes_of_noise}",
                stacklevel=2,
            )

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
