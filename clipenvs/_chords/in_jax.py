"""JAX as a `Framework`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .framework import Array, Carried


class InJax:
    xp: Any = jnp

    def __init__(self) -> None:
        self._is_debugging = jax.debug_nans.value or jax.debug_infs.value

    def flatten(self, tree: Any) -> tuple[list[tuple[str, Any]], Any]:
        leaves, structure = jax.tree.flatten_with_path(tree)
        return [(jax.tree_util.keystr(path), leaf) for path, leaf in leaves], structure

    def array(self, leaf: Any) -> Array | None:
        is_numeric = isinstance(leaf, jax.Array | np.ndarray | np.generic | float | int)
        return jnp.asarray(leaf) if is_numeric else None

    def is_float(self, array: Array) -> bool:
        return jnp.issubdtype(array.dtype, jnp.floating)

    def cast(self, array: Array, dtype: Any) -> Array:
        return jnp.asarray(array, dtype)

    def held(self, array: Array) -> Array:
        return jax.lax.stop_gradient(array)

    def any_now(self, flags: Array) -> bool | None:
        return None if isinstance(flags, jax.core.Tracer) else bool(flags.any())

    def slopes(self, function: Callable[[Array], Array], at: Array) -> Array:
        return jax.grad(lambda s: function(s).sum())(at)

    def as_one_operation(self, function: Callable[[], Array]) -> Array:
        # Only when it is needed, since this compiles at every call.
        return (jax.jit(jax.checkpoint(function)) if self._is_debugging else function)()

    def repeat(self, turn: Callable[..., Carried], carried: Carried) -> Carried:
        return jax.lax.while_loop(lambda now: now[0].any(), lambda now: turn(*now), carried)
