"""Differentiates the step of an env that is known only by its steps, in a copy of it."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from .._checks import Array
from ._calibration import calibrate
from ._differences import COARSE, differences
from ._seams import turns
from ._twin import Twin, scalars_of


class Taken(NamedTuple):
    """The step that an env has just taken."""

    state: Array
    action: Array  # as it was given
    hidden: Any  # whatever else the model needs to take it again
    result: Array  # the next state and the reward, before any clipping


class Prober:
    """Serves a `FiniteDifferenceModel`. A point is a state, an action and the parameters."""

    def __init__(self, model: Any) -> None:
        self._model, self._n, self._m = model, model._n, model._m
        self._twin: Twin | None = None
        space = model.observation_space
        low, high = np.hstack([[space.low, space.high], model._limits.inner])
        scalars = self._scalars(is_last=False)
        self._ruler, self._scheme = calibrate(
            lambda points: self._steps(points, scalars), model._trial.points, self._n, low, high
        )
        self.is_rounded = self._scheme == COARSE

    def of(self, model: Any) -> Self:
        """The same for this model, of whose env it has yet to make a copy."""
        other = copy.copy(self)
        other._model = model
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_twin": None}

    def packed(
        self, x: Array, u: Array, is_last: bool, by_parameters: bool, values: Array | None = None
    ) -> Array:
        """See `FiniteDifferenceModel._packed`. `values` stand for this episode's parameters."""
        model, n, m, scalars = self._model, self._n, self._m, self._scalars(is_last)
        if values is None:
            own = model._taken.hidden[1] if is_last else model._parameter_values()
            values = np.broadcast_to(own, (len(x), len(own)))

        def steps(points: Array) -> Array:
            return self._steps(points, scalars)

        points = np.concatenate([x, model._limits.saturated(u), values], axis=1)
        results = steps(points)
        if is_last and self._differs(results):
            self._twin = None  # the env may have been edited since it was copied
            scalars = self._scalars(is_last)
            if self._differs(results := steps(points)):
                raise self._copy().unrepeatable()
        inputs = np.arange(points.shape[1] if by_parameters else n + m)
        slopes = np.zeros((len(x), len(inputs), n + 2))
        if model._wants_slopes and len(x):
            inside = np.concatenate([x, model._limits.inside(u), values], axis=1)
            centre, ruler = results if (inside == points).all() else None, self._ruler
            if values.size:
                ruler = ruler.with_parameters(slice(n + m, n + m), values)
            with np.errstate(invalid="ignore"):
                slopes = differences(
                    steps, inside, ruler, self._scheme, inputs=inputs, centre=centre
                ).slopes
        slopes[:, n : n + m][model._limits.are_past(u)] = 0.0
        slopes[..., -1] = 0.0  # the place of `terminated` is that of the fraction, which is 1
        by_row = slopes.transpose(0, 2, 1).reshape(len(x), (n + 2) * len(inputs))
        flat = np.concatenate([results[:, :-1], np.ones((len(x), 1)), results[:, -1:], by_row], 1)
        for row in np.flatnonzero(~np.isfinite(flat).all(axis=1))[:1]:
            raise not_finite(x[row], u[row])
        return flat

    def turns(self, x: Array, u: Array, end: Array, values: Array | None) -> Array:
        """What of the step from `x` to `end` is whole periods of a state such as an angle."""
        model, n, scalars = self._model, self._n, self._scalars(is_last=False)
        rest = np.append(
            model._limits.saturated(u), model._parameter_values() if values is None else values
        )

        def after(state: Array) -> Array:
            return self._steps(np.append(state, rest)[None], scalars)[0, :n]

        return turns(after, x, end, (self._ruler.high - self._ruler.low)[:n])

    def _differs(self, results: Array) -> bool:
        return bool(Twin.are_unlike(results[:, :-1], self._model._taken.result[None], 1e-4)[0])

    def _scalars(self, is_last: bool) -> dict[str, Any]:
        """With which each step of the copy begins. The copy takes up any other edits."""
        model = self._model
        self._copy().follow(model.unwrapped)
        # An env that knows its episode is over may step differently, as CartPole does.
        is_past = is_last or (model._taken is not None and not model._is_running)
        return model._taken.hidden[0] if is_past else scalars_of(model.unwrapped)

    def _copy(self) -> Twin:
        model = self._model
        if self._twin is None:
            self._twin = Twin(
                model.unwrapped, model._get_state, model._set_state, model._parameters
            )
            if not model._is_running and model._taken is None:
                self._twin.reset(0)
        return self._twin

    def _steps(self, points: Array, scalars: dict[str, Any]) -> Array:
        n, first = self._n, self._n + self._m
        actions = points[:, n:first].astype(self._model._trial.action_dtype)
        return self._copy().steps(points[:, :n], actions, scalars, points[:, first:])


def not_finite(state: Array, action: Array) -> ValueError:
    return ValueError(
        f"the env gave NaN or infinity in or beside the step from the state {state.tolist()} with "
        f"action {action.tolist()}"
    )
