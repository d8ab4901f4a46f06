"""Checks the arguments of `clipenvs.jax`, and makes JAX arrays of them."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from .. import _checks as checks
from .._envs.layers import model_layer, overrides
from .._envs.model import Model
from .._envs.system_facts import SystemFacts
from .._envs.variation import Variation
from .jax_operations import PRECISIONS


def model_of(env: Any) -> Model:
    source = model_layer(env)
    if not isinstance(source, SystemFacts) or overrides(source, "model_jacobians"):
        raise TypeError(
            f"{env} is stepped by Python, and JAX needs the equations of a clipenvs.System. Use "
            "clipenvs.torch for this env, or clipenvs.jax.clip_step for a simulator written in JAX"
        )
    return source._model


def floats(name: str, value: Any) -> jax.Array:
    if not (
        isinstance(value, jax.Array | np.ndarray) and jnp.issubdtype(value.dtype, jnp.floating)
    ):
        got = value.dtype if isinstance(value, jax.Array | np.ndarray) else type(value).__name__
        raise TypeError(f"{name} must be a floating-point JAX or NumPy array, got {got}")
    return jnp.asarray(value)


def checked_observations(value: Any, model: Model) -> jax.Array:
    obs = floats("obs", value)
    if obs.dtype.name not in PRECISIONS:
        raise TypeError(f"obs must be float32 or float64, got {obs.dtype}")
    if obs.shape[-1:] != (model.n,):
        raise ValueError(f"obs must have shape (..., {model.n}), got shape {obs.shape}")
    return obs


def checked_actions(name: str, value: Any, model: Model, obs: jax.Array) -> jax.Array:
    action, shape = floats(name, value), (*obs.shape[:-1], model.m)
    if action.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got shape {action.shape}")
    return action.astype(obs.dtype)


def checked_key(given: jax.Array | None, variation: Variation) -> jax.Array:
    if given is not None:
        return given
    ranges = zip(variation.names, *variation.ranges(), strict=True)
    drawn = [
        f"parameter {k!r}" for k, low, high in ranges if low < high and k not in variation.given
    ]
    drawn += ["noise"] if variation.noisy else []
    if drawn:
        raise ValueError(
            f"this System draws its {' and '.join(drawn)} at random: pass key=jax.random.key(seed)"
        )
    return jax.random.key(0)  # nothing depends on it


def parameter_columns(variation: Variation, otherwise: jax.Array) -> jax.Array:
    def convert(name: str, given: Any) -> jax.Array:
        given = given if isinstance(given, jax.Array) else checks.numbers(name, given)
        return jnp.asarray(given, otherwise.dtype)

    return cast("jax.Array", variation.columns(jnp, otherwise, convert))
