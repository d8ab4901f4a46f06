"""Measures the slopes of a real step. It shares no code with the models that it is to judge."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np

from .._checks import Array
from .._envs.layers import layers
from ..wrappers import FiniteDifferenceModel
from ..wrappers._mujoco.any_env import is_mujoco
from .sampled_steps import Sample, Stepper


class Precision(NamedTuple):
    tolerance: float
    step_sizes: tuple[float, ...]  # relative to each input's size, and tried in this order
    of_values: float  # the tolerance in a replay, which takes no differences
    least_size: float = 0.0  # of an input, where its units are known
    is_patchwork: bool = False  # whether a step may have one slope close up, and another beyond


_EXACT = Precision(1e-6, (1e-4, 1e-5, 1e-6), 1e-6)
# Forward differences err by about 1e-7 of an entry's natural size, or 1e-5 of a small one.
_PROBED = _EXACT._replace(tolerance=1e-3, of_values=1e-3)
# MuJoCo's solver stops at a tolerance, which makes a step a patchwork of small smooth pieces.
_SOLVED = _PROBED._replace(
    step_sizes=(1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9), least_size=0.01, is_patchwork=True
)
_ROUNDED = Precision(2e-2, (3e-3,), 1e-3)


def precision_of(env: gymnasium.Env[Any, Any]) -> Precision:
    probed = [each for each in layers(env) if isinstance(each, FiniteDifferenceModel)]
    if env.observation_space.dtype != np.float64 or any(each._is_rounded for each in probed):
        return _ROUNDED
    if any(is_mujoco(each.unwrapped) for each in probed):
        return _SOLVED
    return _PROBED if probed else _EXACT


def measured_slopes(
    stepper: Stepper,
    sample: Sample,
    input_sizes: Array,
    floors: Array,
    precision: Precision,
    of_model: Array | None,
) -> Array:
    """Each output's derivative by each input, or NaN where `step` shows none.

    A slope counts only if four differences of one stencil agree on it, which at a kink or a jump
    they do not. The model has no say in this, so it cannot be excused by its own error. But a
    patchwork has several slopes, at different scales. There, any that two differences agree on
    counts, if it is that `of_model`.
    """
    slopes = np.full(floors.shape, np.nan)
    for column, direction in enumerate(np.eye(len(input_sizes))):
        known = slopes[:, column]
        for h in np.multiply(precision.step_sizes, input_sizes[column]):
            stencil = [stepper.step_from(sample.point + k * h * direction) for k in (-2, -1, 1, 2)]
            alike = [each.outputs for each in stencil if each and each.events == sample.events]
            if len(alike) < len(stencil):
                continue
            far_left, left, right, far_right = np.array(alike) - sample.outputs
            near, far = (right - left) / (2 * h), (far_right - far_left) / (4 * h)
            one_sided = (far_left - 4 * left) / (2 * h), (4 * right - far_right) / (2 * h)
            slope = (4 * near - far) / 3
            allowed = precision.tolerance / 4 * np.maximum(np.abs(slope), floors[:, column])
            is_smooth = np.ptp([near, far, *one_sided], axis=0) <= allowed
            np.copyto(known, slope, where=is_smooth & np.isnan(known))
            is_done = ~np.isnan(known)
            if of_model is not None:
                claimed = of_model.reshape(slopes.shape)[:, column]
                leeway = precision.tolerance / 2 * np.maximum(np.abs(claimed), floors[:, column])
                secants = (
                    (near, far),
                    (right / h, far_right / (2 * h)),
                    (-left / h, -far_left / (2 * h)),
                )
                for pair in np.array(secants):
                    np.copyto(known, pair[0], where=(np.abs(pair - claimed) <= leeway).all(axis=0))
                is_done = np.abs(known - claimed) <= leeway
            if is_done.all():
                break
    return slopes
