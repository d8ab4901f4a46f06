"""Compares an env's `model_jacobians` with finite differences of its real `step`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._envs.layers import layers, model_layer
from .._envs.own_step import steadied
from .._jacobians import Jacobians, pack
from ..wrappers import FiniteDifferenceModel
from ..wrappers._mujoco.clipped import ClippedMujoco
from .measuring import Precision, measured_slopes, precision_of
from .replay import worst_replayed
from .sampled_steps import Sample, Stepper, sample_steps

# An entry under this share of its natural size is judged as if it were that large.
_SMALL = 1e-2


class Entry(NamedTuple):
    """One number of a `Jacobians`, such as "f_u[1, 0]", beside what `step` showed it to be."""

    name: str
    error: float
    model: float
    measured: float
    obs: Array
    action: Array
    is_last_step: bool


@dataclass(frozen=True)
class GradientCheck:
    """What `check_gradients` found. It is true if the check passed, and prints as a paragraph.

    Attributes:
        worst: The entry with the largest relative error. It has a `name` such as "f_u[1, 0]", its
            `error`, the `model` and `measured` values, and the step's `obs`, `action` and
            `is_last_step`.
        tolerance: The largest error that passes.
        steps: The steps whose derivatives were checked.
        last_steps: How many of those ended an episode.
        compared: The derivatives that were compared.
        skipped: Those that were not, since `step` itself has a kink or a jump there.
        replayed: The steps that were replayed against the model, or 0 if a derivative had failed.
        parts_ways: Whether the model missed one of those. It is then right from a reset and wrong
            within an episode, as when the env keeps state that is not observed.

    Example:
        >>> result = check_gradients("VerticalLander-v0", episodes=2)
        >>> assert result, result
        >>> result.worst.error < result.tolerance
        True
    """

    worst: Entry
    tolerance: float
    steps: int
    last_steps: int
    compared: int
    skipped: int
    replayed: int = 0
    parts_ways: bool = False

    @property
    def passed(self) -> bool:
        """Whether the worst error is within tolerance, and more were compared than skipped."""
        return self.worst.error <= self.tolerance and self.compared > self.skipped

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        worst = self.worst
        obs, action = (", ".join(f"{x:.6g}" for x in each) for each in (worst.obs, worst.action))
        replay = f" It replayed {self.replayed:,} steps of whole episodes." if self.replayed else ""
        text = (
            f"{'Passed' if self.passed else 'FAILED'}: compared {self.compared:,} derivatives with "
            f"finite differences on {self.steps} steps, {self.last_steps} of them last steps, and "
            f"skipped {self.skipped:,} where step() is not smooth.{replay} The worst entry is "
            f"{worst.name} on {'a last' if worst.is_last_step else 'an ordinary'} step from obs "
            f"[{obs}] with action [{action}]: the model gives {worst.model:.9g} and step() gives "
            f"{worst.measured:.9g}, a relative error of {worst.error:.2g} "
            f"(tolerance {self.tolerance:.2g})."
        )
        if self.parts_ways:
            text += (
                " The model and the real env part ways in the course of an episode: the env may "
                "keep state that is not observed, such as a count of steps."
            )
        if self.compared <= self.skipped:
            text += " Too few could be measured: step() is noisy, or the tolerance is too tight."
        if not self.last_steps:
            text += " No last step was reached: if the env has an end, pass starts near it."
        return text


def check_gradients(
    env: gymnasium.Env[Any, Any] | str,
    *,
    episodes: int = 16,
    starts: ArrayLike | None = None,
    seed: int = 0,
    tolerance: float | None = None,
) -> GradientCheck:
    """Compare `model_jacobians`, in its three call forms, with finite differences of `step`.

    It plays random episodes, and checks the derivatives of a few steps of each, the last among
    them, and the values of every step. A mismatch is reported, not raised. The env is reset many
    times, so any running episode is lost. An entry below 1% of its natural size, which is its
    output's size over its input's, is judged as if it were that large.

    Args:
        env: An env or its id. It must take `reset(options={"state": s})`.
        episodes: How many episodes to play, of up to 2,000 steps, with one draw of any parameters.
        starts: Physical states, shape (k, n), to start them from in turn. Give some for an end that
            random actions do not reach.
        seed: Seeds the starts and the actions.
        tolerance: The largest relative error that passes: by default 1e-6, or 1e-3 for a model
            made by finite differences, or 0.02 for an env that rounds to float32, whose replayed
            values are held to 1e-3.

    Returns:
        A `GradientCheck`, which is true if the check passed and prints as a paragraph.

    Raises:
        TypeError: If the env has no `model_jacobians`, or its spaces are not Boxes.
        ValueError: If it cannot be reset to its own states.

    Example:
        >>> result = clipenvs.check_gradients("clipenvs:VerticalLander-v0", episodes=2)
        >>> result.passed
        True
    """
    episodes = checks.whole("episodes", episodes, at_most=10_000)
    rng = np.random.default_rng(checks.whole("seed", seed, at_least=0))
    stepper = Stepper(_observing_state(gymnasium.make(env) if isinstance(env, str) else env))
    precision = precision_of(stepper.env)
    if tolerance is not None:
        tolerance = checks.number("tolerance", tolerance, above=0)
        precision = precision._replace(tolerance=tolerance, of_values=tolerance)
    with steadied(stepper.env, rng), ExitStack() as stack:
        for layer in layers(stepper.env):
            if isinstance(layer, FiniteDifferenceModel):
                stack.enter_context(layer._steadied(rng))
        return _compared(stepper, precision, episodes, starts, rng)


def _compared(
    stepper: Stepper,
    precision: Precision,
    episodes: int,
    starts: ArrayLike | None,
    rng: np.random.Generator,
) -> GradientCheck:
    samples, played = sample_steps(stepper, episodes, starts, rng)

    points = np.array([sample.point for sample in samples])
    input_sizes = np.maximum(_sizes(points), precision.least_size)
    output_sizes = _sizes(np.array([sample.outputs for sample in samples]))
    output_sizes[: stepper.n] = np.maximum(output_sizes[: stepper.n], input_sizes[: stepper.n])
    floors = _SMALL * output_sizes[:, None] / input_sizes
    least_by_field = _by_field(_SMALL * output_sizes, floors, terminated=1.0)

    batch = stepper.model_jacobians(points[:, : stepper.n], points[:, stepper.n :])
    entries: list[Entry] = []
    skipped = 0
    for row, sample in enumerate(samples):
        of_model = pack(batch)[row, stepper.n + 3 :] if precision.is_patchwork else None
        slopes = measured_slopes(stepper, sample, input_sizes, floors, precision, of_model)
        skipped += int(np.isnan(slopes).sum())
        measured = _by_field(sample.outputs, slopes, sample.terminated)
        obs, action = np.split(sample.point, [stepper.n])
        for claimed in _call_forms(stepper, sample, batch, row):
            for field, values in measured.items():
                found = _worst_in(field, claimed[field], values, least_by_field[field])
                entries.append(Entry(*found, obs, action, sample.terminated))
    result = GradientCheck(
        worst=max(entries, key=lambda entry: entry.error),
        tolerance=precision.tolerance,
        steps=len(samples),
        last_steps=sum(sample.terminated for sample in samples),
        compared=len(samples) * floors.size - skipped,
        skipped=skipped,
    )
    if result.worst.error > result.tolerance:
        return result
    worst = _replay(stepper, played, _SMALL * output_sizes, precision.of_values)
    if worst.error > precision.of_values:
        result = replace(result, worst=worst, tolerance=precision.of_values, parts_ways=True)
    return replace(result, replayed=len(played))


def _observing_state(env: Any) -> Any:
    """A MuJoCo env's observation may not tell its state, so it is checked by the state."""
    for layer in layers(env):
        if isinstance(layer, ClippedMujoco) and not layer._seen.is_the_state:
            return model_layer(env)._observing_state()
    return env


def _replay(stepper: Stepper, played: list[Sample], least: Array, tolerance: float) -> Entry:
    step, claimed = worst_replayed(stepper, played, least, tolerance)
    no_slopes = np.empty((len(least), 0))
    model = _by_field(claimed[:-1], no_slopes, claimed[-1])
    real = _by_field(step.outputs, no_slopes, step.terminated)
    floors = _by_field(least, no_slopes, 1.0)
    found = [
        _worst_in(name, model[name], real[name], floors[name]) for name in real if real[name].size
    ]
    obs, action = np.split(step.point, [stepper.n])
    return Entry(*max(found, key=lambda each: each[1]), obs, action, step.terminated)


def _sizes(rows: Array) -> Array:
    """How large each column gets, so that the check does not depend on units."""
    largest = np.abs(rows).max(axis=0)
    return np.where(largest > 1e-12, largest, 1.0)


def _by_field(outputs: Array, slopes: Array, terminated: float) -> dict[str, Array]:
    n = len(outputs) - 2
    fields = {"terminated": np.array(float(terminated))}
    for rows, value, prefix in (
        (slice(n), "next_obs", "f"),
        (n, "reward", "r"),
        (n + 1, "fraction", "fraction"),
    ):
        fields[value] = np.array(outputs[rows])
        fields[f"{prefix}_x"], fields[f"{prefix}_u"] = slopes[rows, :n], slopes[rows, n:]
    return fields


def _call_forms(
    stepper: Stepper, sample: Sample, batch: Jacobians, row: int
) -> Iterator[dict[str, Any]]:
    stepper.step_from(sample.point)
    yield vars(stepper.model_jacobians())
    yield vars(stepper.model_jacobians(*np.split(sample.point, [stepper.n])))
    yield {field: values[row] for field, values in vars(batch).items()}


def _worst_in(
    field: str, claimed: Any, measured: Array, least: Array
) -> tuple[str, float, float, float]:
    model = np.asarray(claimed, dtype=np.float64)
    if model.shape != measured.shape:
        return f"{field} (shape {model.shape}, not {measured.shape})", np.inf, np.nan, np.nan
    errors = np.abs(model - measured) / np.maximum(np.abs(measured), least)
    errors = np.where(np.isfinite(model), np.where(np.isnan(measured), -1.0, errors), np.inf)
    index = np.unravel_index(errors.argmax(), errors.shape)
    name = f"{field}{list(map(int, index))}" if index else field
    return name, float(errors[index]), float(model[index]), float(measured[index])
