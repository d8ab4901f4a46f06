"""BPTT in JAX: one jitted function holds the scan, its gradient and the Adam update."""

from typing import Any

import jax
import jax.numpy as jnp

from clipenvs._checks import Array

from .jax_devices import CORES, SHARED, SPLIT_COLUMNS, across_cores
from .job import LEARNING_RATE, Job
from .peer_network import join_layers, split_layers
from .race import Work

_BETA1, _BETA2, _EPSILON = 0.9, 0.999, 1e-8


def prepare(
    job: Job, *, checkpoint: bool, is_batch_first: bool, is_split: bool
) -> tuple[Work, Array]:
    """An iteration to time, and the gradient that its first call found."""

    def scan(step: Any, carry: Any, discounts: Array) -> Any:
        if checkpoint:
            step = jax.checkpoint(step, prevent_cse=False)
        # Unrolling made it slower, at 5 trajectories and at 4096.
        return jax.lax.scan(lambda *inputs: (step(*inputs), None), carry, discounts)[0]

    def cost(layers: Any, starts: Any) -> Any:
        return job.peer_cost(jnp, scan, layers, is_batch_first, starts)

    def mean_of_shares(layers: Any, starts: Any) -> Any:
        return jax.lax.pmean(jax.grad(cost)(layers, starts), CORES)

    differentiate = (
        across_cores(mean_of_shares, job.batch, (SHARED, SPLIT_COLUMNS), SHARED)
        if is_split
        else jax.grad(cost)
    )

    def update(learner: Any, starts: Any) -> Any:
        gradient = differentiate(learner[0], starts)
        return _adam(gradient, *learner), gradient

    iterate = jax.jit(update)
    with jax.enable_x64(True):
        layers = jax.device_put(split_layers(job.shape, job.weights))
        zeros, starts = jax.tree.map(jnp.zeros_like, layers), jnp.asarray(job.starts.T)
        learner, gradient = iterate((layers, zeros, zeros, jnp.ones(())), starts)

    def work() -> int:
        nonlocal learner
        with jax.enable_x64(True):
            learner, _ = iterate(learner, starts)
        jax.block_until_ready(learner)
        return job.steps

    return work, join_layers(gradient)


def _adam(gradient: Any, layers: Any, momentum: Any, squares: Any, count: Any) -> Any:
    def moved(weights: Any, mean: Any, square: Any) -> Any:
        size = jnp.sqrt(square / (1 - _BETA2**count)) + _EPSILON
        return weights - LEARNING_RATE * mean / (1 - _BETA1**count) / size

    momentum = jax.tree.map(lambda old, new: old + (1 - _BETA1) * (new - old), momentum, gradient)
    squares = jax.tree.map(lambda old, new: old + (1 - _BETA2) * (new**2 - old), squares, gradient)
    return jax.tree.map(moved, layers, momentum, squares), momentum, squares, count + 1
