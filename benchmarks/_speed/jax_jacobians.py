"""Every field of `model_jacobians` in JAX, by `vmap(jacfwd)`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from clipenvs._checks import Array
from clipenvs._jacobians import Jacobians, unpack

from . import peer_cartpole as cartpole
from .race import Work


def prepare(obs: Array, actions: Array, batch_axis: int) -> tuple[Work, Jacobians]:
    """A call to time, and what it returns."""
    differentiate = jax.jit(jax.vmap(jax.jacfwd(_step, has_aux=True), batch_axis, batch_axis))
    with jax.enable_x64(True):
        points = jnp.asarray(np.moveaxis(np.hstack([obs, actions]), 0, batch_axis))

    def call() -> Any:
        with jax.enable_x64(True):
            return jax.block_until_ready(differentiate(points))

    def work() -> int:
        call()
        return len(obs)

    slopes, (values, ended) = call()
    parts = [np.moveaxis(np.asarray(part), batch_axis, 0) for part in (values, ended, slopes)]
    flat = np.hstack([part.reshape(len(obs), -1) for part in parts])
    return work, unpack(flat, obs.shape[1], actions.shape[1])


def _step(point: Any) -> Any:
    *obs, action = point
    state = [value / factor for value, factor in zip(obs, cartpole.SCALE, strict=True)]
    after, fraction, ended = cartpole.clipped_step(jnp, state, action)
    reward = jnp.where(ended, -(cartpole.GAMMA**fraction), 0.0)
    values = jnp.stack([*cartpole.observe(after), reward, fraction])
    return values, (values, ended)
