"""Clipping in JAX: for a simulator of your own, and for an env's step and whole episodes.

`step` and `rollout` are plain JAX operations, made from a System's equations. They work under `jit`
and `vmap`, on any device, and give first derivatives only.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _checks as checks
from ._dynamics.precision import FLOAT32, FLOAT64
from ._envs.env import SystemFacts
from ._envs.layers import attribute, model_layer, overrides, time_limit
from ._envs.model import Model
from ._envs.portable_graph import PortableGraph
from ._extras import require

if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax.typing import ArrayLike
else:
    jax, jnp = require("jax", "jax"), require("jax.numpy", "jax")

from ._compiler.jax_derivatives import differentiable

__all__ = ["Rollout", "Step", "rollout", "step"]

_PRECISIONS = {"float32": FLOAT32, "float64": FLOAT64}
_MOST_STEPS = 1000  # of a rollout with no time limit. JAX must know its length beforehand


class Step(NamedTuple):
    """One step. Each field has the observation's leading axes and, but the flag, its dtype."""

    next_obs: jax.Array
    reward: jax.Array
    terminated: jax.Array
    fraction: jax.Array


class Rollout(NamedTuple):
    """Episodes, over the T steps of the limit. After its end, one rests and earns nothing."""

    returns: jax.Array  # (batch,), discounted
    durations: jax.Array  # (batch,), in steps, with the fraction of the last
    terminated: jax.Array  # (batch,), false if time ran out first
    observations: jax.Array  # (T + 1, batch, n)
    actions: jax.Array  # (T, batch, m), zero after the end
    rewards: jax.Array  # (T, batch)
    live: jax.Array  # (T, batch), true where the step was taken


def step(env: Any, obs: ArrayLike, action: ArrayLike, live: ArrayLike | None = None) -> Step:
    """The differentiable step from `obs` (..., n) with `action` (..., m). It leaves `env` as it is.

    Rows where the bool array `live` is false are not stepped: they are terminated, keep their
    observation, and have no reward or fraction.
    """
    model = _model_of(env)
    obs = _observations(obs, model)
    batch = obs.shape[:-1]
    live = jnp.ones_like(obs[..., 0], bool) if live is None else jnp.asarray(live)
    if live.dtype != bool or live.shape != batch:
        raise ValueError(
            f"live must be a bool array of shape {batch}, got {live.dtype} of shape {live.shape}"
        )
    return Step(*_step(model, obs, _actions("action", action, model, obs), live))


def rollout(
    env: Any,
    policy: Callable[[jax.Array], jax.Array],
    obs: ArrayLike,
    *,
    max_steps: int | None = None,
    gamma: float | None = None,
) -> Rollout:
    """Run `policy` from each row of `obs` (batch, n) to the end, differentiably.

    The policy sees the whole batch at every step. All is worked out in the dtype of `obs`.
    `max_steps` and `gamma` default to the env's time limit and discount.
    """
    model = _model_of(env)
    obs = _observations(obs, model)
    if obs.ndim != 2 or not len(obs):
        raise ValueError(f"obs must have shape (batch, {model.n}), got shape {obs.shape}")
    limit = time_limit(env) if max_steps is None else checks.whole("max_steps", max_steps)
    gamma = attribute(env, "gamma", None) if gamma is None else gamma
    gamma = checks.number("gamma", gamma, above=0, at_most=1)
    physical, scale = model.observing_the_state(), model.scale.astype(obs.dtype)[None]

    def taken(state: jax.Array, live: jax.Array) -> tuple[Step, jax.Array]:
        action = _actions("the policy's action", policy(state * scale), model, obs)
        return _step(physical, state, action, live), jnp.where(live[:, None], action, 0)

    def skipped(state: jax.Array, live: jax.Array) -> tuple[Step, jax.Array]:
        zeros = jnp.zeros_like(state[:, 0])
        return Step(state, zeros, ~live, zeros), jnp.stack([zeros] * model.m, axis=1)

    def advance(now: tuple[jax.Array, jax.Array], _: None) -> tuple[Any, Any]:
        state, live = now
        result, action = jax.lax.cond(live.any(), taken, skipped, state, live)
        return (result.next_obs, ~result.terminated), (result, action, live)

    first = obs / scale, jnp.ones_like(obs[:, 0], bool)
    (_, goes_on), (steps, actions, live) = jax.lax.scan(advance, first, length=limit or _MOST_STEPS)
    discounts = (gamma ** np.arange(len(live))).astype(obs.dtype)[:, None]
    spoiler = 1 if limit else _spoiler_of_unfinished(goes_on)
    return Rollout(
        returns=(discounts * steps.reward).sum(axis=0) * spoiler,
        durations=steps.fraction.sum(axis=0) * spoiler,
        terminated=~goes_on,
        observations=jnp.concatenate([obs[None], steps.next_obs * scale[None]]),
        actions=actions,
        rewards=steps.reward,
        live=live,
    )


def _spoiler_of_unfinished(goes_on: jax.Array) -> jax.Array:
    """NaN for an episode that nobody asked to cut short, as compiled code cannot raise."""
    if not isinstance(goes_on, jax.core.Tracer) and goes_on.any():
        raise RuntimeError(
            f"an episode is still running after {_MOST_STEPS:,} steps, and the env has no time "
            "limit: pass max_steps"
        )
    return jnp.where(goes_on, jnp.nan, 1.0)


def _model_of(env: Any) -> Model:
    source = model_layer(env)
    if not isinstance(source, SystemFacts) or overrides(source, "model_jacobians"):
        raise TypeError(
            f"{env} is stepped by Python, and JAX needs the equations of a clipenvs.System. Use "
            "clipenvs.torch for this env, or clipenvs.jax.clip_step for a simulator written in JAX"
        )
    return source._model


def _floats(name: str, value: Any) -> jax.Array:
    if not (
        isinstance(value, jax.Array | np.ndarray) and jnp.issubdtype(value.dtype, jnp.floating)
    ):
        got = value.dtype if isinstance(value, jax.Array | np.ndarray) else type(value).__name__
        raise TypeError(f"{name} must be a floating-point JAX or NumPy array, got {got}")
    return jnp.asarray(value)


def _observations(value: Any, model: Model) -> jax.Array:
    obs = _floats("obs", value)
    if obs.dtype.name not in _PRECISIONS:
        raise TypeError(f"obs must be float32 or float64, got {obs.dtype}")
    if obs.shape[-1:] != (model.n,):
        raise ValueError(f"obs must have shape (..., {model.n}), got shape {obs.shape}")
    return obs


def _actions(name: str, value: Any, model: Model, obs: jax.Array) -> jax.Array:
    action, shape = _floats(name, value), (*obs.shape[:-1], model.m)
    if action.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got shape {action.shape}")
    return action.astype(obs.dtype)


@partial(jax.jit, static_argnums=0)
def _step(model: Model, obs: jax.Array, action: jax.Array, live: jax.Array) -> Step:
    inputs = jnp.concatenate([obs, action, live[..., None]], axis=-1, dtype=obs.dtype)
    outputs = _values(model, obs.dtype.name)(inputs.reshape(-1, inputs.shape[-1]).T)
    flat, n = outputs.T.reshape(*live.shape, len(outputs)), model.n
    return Step(flat[..., :n], flat[..., n], flat[..., n + 2] > 0, flat[..., n + 1])


@lru_cache(maxsize=64)
def _values(model: Model, dtype: str) -> Callable[[jax.Array], jax.Array]:
    graph = PortableGraph.of(model.graph, _PRECISIONS[dtype])
    return differentiable(partial(graph.values, observed=True))
