"""A step and the products of its Jacobian, which is what an autodiff framework asks of a model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Mask
from .._jacobians import Jacobians
from .layers import model_layer, overrides
from .model import Model
from .variation import refuse_if_varied

_MOST_HALVINGS = 24


class Linearisation(NamedTuple):
    next_obs: Array
    reward: Array
    fraction: Array
    terminated: Mask
    memo: Array  # for the products


class Linearised:
    """Of any `model_jacobians`. Every array has the same leading axes.

    A row that is not live keeps its observation. The products are with the Jacobian of
    (next_obs, reward, fraction) by (obs, action).
    """

    def __init__(self, jacobians: Callable[..., Jacobians], ends: Model | None) -> None:
        self._jacobians, self._ends = jacobians, ends

    def step(self, obs: Array, action: Array, live: Mask) -> Linearisation:
        rows = ... if live.all() else live
        jac = self._jacobians(obs[rows], action[rows])

        batch, n = obs.shape[:-1], obs.shape[-1]
        next_obs, reward, fraction = obs.copy(), np.zeros(batch), np.zeros(batch)
        terminated = np.ones(batch, dtype=np.bool_)
        next_obs[rows], reward[rows], fraction[rows] = jac.next_obs, jac.reward, jac.fraction
        terminated[rows] = jac.terminated

        slopes = np.zeros((*batch, n + 2, n + action.shape[-1]))
        slopes[..., :n, :n] = np.eye(n)
        slopes[rows, :n, :n], slopes[rows, :n, n:] = jac.f_x, jac.f_u
        slopes[rows, n, :n], slopes[rows, n, n:] = jac.r_x, jac.r_u
        slopes[rows, n + 1, :n], slopes[rows, n + 1, n:] = jac.fraction_x, jac.fraction_u
        return Linearisation(next_obs, reward, fraction, terminated, slopes)

    def pull_back(self, memo: Array, vector: Array) -> Array:
        return np.asarray(vector[..., None, :] @ memo)[..., 0, :]

    def push_forward(self, memo: Array, vector: Array) -> Array:
        return np.asarray(memo @ vector[..., None])[..., 0]

    def rounded(self, obs: Array, step: Linearisation, rounding: Callable[[Array], Array]) -> Array:
        """`next_obs` in a coarser type, a little short if it would otherwise read as an end.

        Whoever steps on from there would never take the last step, nor pay for it.
        """
        result = rounding(step.next_obs)
        for share in 2.0 ** np.arange(-_MOST_HALVINGS, 1):
            if self._ends is None:
                break
            is_lost = ~step.terminated & self._ends.reads_as_ended(result)
            if not is_lost.any():
                break
            shorter = rounding(step.next_obs - share * (step.next_obs - obs))
            result = np.where(is_lost[..., None], shorter, result)
        return result


class InReverse(Linearised):
    """Of a large System. It keeps only the point, and never forms the Jacobian to pull back."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.jacobians, model)
        self._model = model

    def step(self, obs: Array, action: Array, live: Mask) -> Linearisation:
        rows, n = ... if live.all() else live, self._model.n
        self._model.checked(obs[rows], action[rows])
        memo = np.concatenate([obs, action, live[..., None]], axis=-1, dtype=np.float64)
        flat = self._model.run("values", True, *self._point(memo))
        next_obs = np.where(live[..., None], flat[..., :n], obs)
        terminated = np.asarray(flat[..., n + 2] > 0)
        return Linearisation(next_obs, flat[..., n], flat[..., n + 1], terminated, memo)

    def pull_back(self, memo: Array, vector: Array) -> Array:
        if not np.isfinite(vector).all():  # that is for the caller to find, and no fault of ours
            return super().pull_back(self._dense(memo), vector)
        found, n = self._model.run("pull_back", True, *self._point(memo), vector), self._model.n
        found[..., :n] += np.where(memo[..., -1:] > 0, 0.0, vector[..., :n])
        return np.asarray(found)

    def push_forward(self, memo: Array, vector: Array) -> Array:
        return super().push_forward(self._dense(memo), vector)

    def _dense(self, memo: Array) -> Array:
        obs, action, live = self._point(memo)
        return super().step(obs, action, np.asarray(live > 0)).memo

    def _point(self, memo: Array) -> tuple[Array, Array, Array]:
        """Whatever a row holds that is not live, it is not stepped."""
        memo = np.where(memo[..., -1:] > 0, memo, 0.0)
        return memo[..., : self._model.n], memo[..., self._model.n : -1], memo[..., -1]


def linearised(env: Any, *, of_state: bool = False) -> tuple[Linearised, Array | None]:
    """The env's model, and the factors from what it steps to the observation, if they differ.

    With `of_state`, a System steps its physical state, as the env itself does. If it has
    parameters or noise, its model is the whole one: see `Variation`.
    """
    source = model_layer(env)
    model: Model | None = getattr(source, "_model", None)
    model = model if isinstance(model, Model) else None
    if model is None or not hasattr(type(source), "system") or overrides(source, "model_jacobians"):
        refuse_if_varied(source)
        return Linearised(source.model_jacobians, model), None
    scale = model.scale if of_state and (model.scale != 1).any() else None
    model = (model if scale is None else model.observing_the_state()).whole
    return InReverse(model) if model.graph.is_large else Linearised(model.jacobians, model), scale
