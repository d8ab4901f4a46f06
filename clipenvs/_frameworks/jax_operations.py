"""A System's step, and what is read from it afterwards, as JAX operations with derivatives."""

from collections.abc import Callable
from functools import lru_cache, partial

import jax
import jax.numpy as jnp

from .._compiler.jax_derivatives import differentiable
from .._dynamics.precision import FLOAT32, FLOAT64
from .._envs.model import Model
from .._envs.portable_graph import PortableGraph
from .._envs.readings import Reading

PRECISIONS = {"float32": FLOAT32, "float64": FLOAT64}


@partial(jax.jit, static_argnums=0)
def model_step(
    model: Model,
    obs: jax.Array,
    action: jax.Array,
    live: jax.Array,
    parameters: jax.Array,
    draws: jax.Array,
) -> tuple[jax.Array, ...]:
    """The next observation, the reward, whether the episode is over, and the fraction."""
    inputs = joined(obs, parameters, action, draws, live[..., None])
    flat = _along_the_last_axis(_values(model.whole, obs.dtype.name), inputs)
    return flat[..., : model.n], flat[..., -3], flat[..., -1] > 0, flat[..., -2]


@lru_cache(maxsize=64)
def _values(model: Model, dtype: str) -> Callable[[jax.Array], jax.Array]:
    graph = PortableGraph.of(model.graph, PRECISIONS[dtype])
    return differentiable(partial(graph.values, observed=True))


def read(reading: Reading, rows: jax.Array) -> jax.Array:
    # The batch's axis goes first, since it may be sharded.
    return _along_the_last_axis(_differentiable(reading), rows.swapaxes(0, 1)).swapaxes(0, 1)


def _along_the_last_axis(function: Callable[[jax.Array], jax.Array], rows: jax.Array) -> jax.Array:
    outputs = function(rows.reshape(-1, rows.shape[-1]).T)
    return outputs.T.reshape(*rows.shape[:-1], len(outputs))


def joined(first: jax.Array, *others: jax.Array) -> jax.Array:
    """Along the last axis. Adding zeros lays each part out on the devices as the first is."""
    zeros = jnp.zeros_like(first[..., :1])
    parts = [zeros + part.astype(first.dtype) for part in (first, *others) if part.shape[-1]]
    return jnp.concatenate(parts, axis=-1)


@lru_cache(maxsize=64)
def _differentiable(reading: Reading) -> Callable[[jax.Array], jax.Array]:
    return differentiable(reading.program)
