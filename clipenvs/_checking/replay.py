"""Holds the model to every step of whole real episodes, so that state hidden from it shows."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from .._checks import Array
from .._envs.layers import layers
from ..wrappers import FiniteDifferenceModel
from .sampled_steps import Sample, Stepper


def worst_replayed(
    stepper: Stepper, played: Sequence[Sample], least: Array, tolerance: float
) -> tuple[Sample, Array]:
    """The played step that the model misses most, and the model's outputs and end flag for it.

    An output under `least` is judged as if it were that large.
    """
    claimed, real = _predicted(stepper, played), np.array([_outcome(step) for step in played])
    # At the time limit the episode is over, whichever way the env says so.
    is_cut = np.array([step.truncated and step.terminated for step in played])
    claimed[is_cut, -1] = 1.0
    least = np.append(least, 1.0)

    def error(a: Array, b: Array) -> Array:
        relative = np.abs(a - b) / np.maximum(np.abs(b), least)
        return np.asarray(np.nan_to_num(relative, nan=np.inf).max(axis=-1))

    errors = error(claimed, real)
    for row in np.argsort(-errors):
        if errors[row] <= tolerance:
            break
        # A step within rounding of a jump, such as the end, may fall on either side of it.
        nearby = _outcomes_within_rounding(stepper, played[row].point)
        if not all((error(nearby, each[row]) <= tolerance).any() for each in (claimed, real)):
            break
    return played[row], claimed[row]


def _outcome(step: Sample) -> Array:
    return np.append(step.outputs, step.terminated)


def _predicted(stepper: Stepper, played: Sequence[Sample]) -> Array:
    if stepper.robot is not None:  # whose model is given the solver's warm start, as agents' is
        transition = stepper.robot.env._transition(stepper.robot._clipping.cut)
        points = np.array([np.append(step.hidden, step.point[stepper.n :]) for step in played])
        outputs = transition.outputs(transition.steps(transition.saturated(points)))
        return np.column_stack([outputs[:, : stepper.n], outputs[:, -3:-1], outputs[:, -1] >= 0])
    stepper.env.reset()  # as an agent meets the model, with no episode behind it
    points, rows = np.array([step.point for step in played]), []
    with ExitStack() as stack:
        for layer in layers(stepper.env):
            if isinstance(layer, FiniteDifferenceModel):
                stack.enter_context(layer._values_only())
        for batch in np.array_split(points, -(-len(points) // 256)):
            jac = stepper.model_jacobians(batch[:, : stepper.n], batch[:, stepper.n :])
            rows.append(np.column_stack([jac.next_obs, jac.reward, jac.fraction, jac.terminated]))
    return np.concatenate(rows, dtype=np.float64)


def _outcomes_within_rounding(stepper: Stepper, point: Array) -> Array:
    nudges = 4 * np.finfo(stepper.observations.dtype).eps * np.diag(point)[: stepper.n]
    steps = [stepper.step_from(point + nudge) for nudge in (0 * point, *nudges, *-nudges)]
    return np.reshape([_outcome(step) for step in steps if step], (-1, stepper.n + 3))
