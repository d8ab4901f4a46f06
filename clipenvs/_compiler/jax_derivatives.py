"""Gives JAX the graph's own derivatives of a program, in both modes, and refuses second ones."""

from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax import lax

from .derivatives import push_forward
from .graph import Program, variables
from .reverse import pull_back
from .to_jax import Function, to_jax


def differentiable(build: Callable[[], Program]) -> Function:
    """`to_jax(build())`, with its derivatives by every input. Only the inputs are kept for them.

    Each mode gets a graph of its own, since forward mode adds to the loops that it passes through.
    """
    values = to_jax(build())

    @cache
    def products() -> tuple[Function, Function]:
        return to_jax(_forward(build())), to_jax(_backward(build()))

    @jax.custom_jvp
    def run(inputs: jax.Array) -> jax.Array:
        return values(inputs)

    @run.defjvp
    def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        point, (forward, backward) = _never_differentiated(*primals), products()
        outputs = values(point)
        return outputs, _linear_map(
            lambda change: forward(jnp.concatenate([point, change])),
            lambda seeds: backward(jnp.concatenate([point, seeds])),
            *tangents,
            count=len(outputs),
        )

    return jax.jit(run)


def _forward(program: Program) -> Program:
    changes = variables(len(program.inputs))
    rates = push_forward(program.outputs, program.inputs, changes)
    return Program([*program.inputs, *changes], rates)


def _backward(program: Program) -> Program:
    seeds = variables(len(program.outputs))
    return Program([*program.inputs, *seeds], pull_back(program.outputs, seeds, program.inputs))


def _linear_map(apply: Function, transposed: Function, vector: jax.Array, count: int) -> jax.Array:
    """`apply(vector)`, which has `count` rows, for a map that JAX could not transpose by itself.

    `custom_linear_solve` is JAX's one public operation that takes a transpose and can be batched.
    It wants a square map, and only reads its first argument to differentiate by the coefficients.
    """
    size = max(len(vector), count)

    def padded(rows: jax.Array) -> jax.Array:
        return jnp.pad(rows, ((0, size - len(rows)), (0, 0)))

    result: jax.Array = lax.custom_linear_solve(
        lambda rows: rows,
        padded(vector),
        solve=lambda _, rows: padded(apply(rows[: len(vector)])),
        transpose_solve=lambda _, rows: padded(transposed(rows[:count])),
    )
    return result[:count]


@jax.custom_jvp
def _never_differentiated(point: jax.Array) -> jax.Array:
    return point


@_never_differentiated.defjvp
def _refuse(*_: Any) -> NoReturn:
    raise RuntimeError(
        "a clipenvs step has first derivatives only: jax.hessian, or one derivative taken of "
        "another, would leave out the env's curvature"
    )
