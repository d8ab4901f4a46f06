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

    def step(states: Any, keys: Any, row: Any) -> Any:
        return jax.vmap(env.step, (0, 0, 0, None))(keys, states, row, parameters)[1:3]

    def scanned(keys: Any, states: Any, rows: Any) -> Any:
        # Drawing every key before the loop is faster than splitting one inside it.
        keys = jax.random.split(keys[0], (len(rows) + 1, len(keys)))
        return keys[0], *jax.lax.scan(lambda s, given: step(s, *given), states, (keys[1:], rows))

    def stepped(keys: Any, states: Any, row: Any) -> Any:
        # gymnax splits a key into its children 0 and 1, which leaves 2 for the next step.
        return jax.vmap(jax.random.fold_in, (0, None))(keys, 2), *step(states, keys, row)

    if is_scanned:
        layout = SPLIT, SPLIT, SPLIT_COLUMNS
        advance = jax.jit(across_cores(scanned, count, layout, layout) if is_split else scanned)
    else:
        advance = jax.jit(stepped)
    calls = jax.device_put([actions] if is_scanned else list(actions))
    keys = jax.random.split(jax.random.PRNGKey(0), count)
    _, states = jax.vmap(env.reset, (0, None))(keys, parameters)

    def work() -> int:
        nonlocal keys, states
        for given in calls:
            keys, states, rewards = advance(keys, states, given)
        rewards.block_until_ready()
        return actions.size

    work()  # its outputs differ in type from its first inputs, so a second call compiles again
    return called_once(work)
