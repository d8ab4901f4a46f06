"""A gymnax env under `vmap`, in its own float32. It keeps only the rewards."""

from typing import Any

import gymnax
import jax
import numpy as np
from numpy.typing import NDArray

from .jax_devices import SPLIT, SPLIT_COLUMNS, across_cores
from .race import Work, called_once


def prepare(env_id: str, actions: NDArray[np.int32], is_scanned: bool, is_split: bool) -> Work:
    """`actions` has a row for each step."""
    env, parameters = gymnax.make(env_id)
    count = actions.shape[1]

    def step_one(carry: Any, action: Any) -> Any:
        seed, steps, state = carry
        key = jax.random.fold_in(seed, steps)  # half the hashing of a split
        _, state, reward, *_ = env.step(key, state, action, parameters)
        return (seed, steps + 1, state), reward

    step = jax.jit(jax.vmap(step_one))

    def scanned(carry: Any, rows: Any) -> Any:
        return jax.lax.scan(step, carry, rows)

    def from_python(carry: Any, rows: Any) -> Any:
        for row in rows:
            carry, reward = step(carry, row)
        return carry, reward

    run: Any = from_python
    given: Any = jax.device_put(actions if is_scanned else list(actions))
    if is_scanned:
        split = SPLIT, SPLIT_COLUMNS
        run = jax.jit(across_cores(scanned, count, split, split) if is_split else scanned)
    seeds = jax.random.split(jax.random.PRNGKey(0), count)
    _, states = jax.vmap(env.reset, (0, None))(seeds, parameters)
    carry = seeds, np.zeros(count, np.uint32), states

    def work() -> int:
        nonlocal carry
        carry, _ = jax.block_until_ready(run(carry, given))
        return actions.size

    return called_once(work)
