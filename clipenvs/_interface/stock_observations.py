"""Lets an agent that reads a wrapped env's state act in the stock env too."""

import numpy as np

from .._checks import Array


def as_agents_observe(env_id: str | None, n: int, obs: Array) -> Array:
    """`obs`, unless it is the stock env's own and the wrapped env has `n` other numbers."""
    if env_id == "InvertedDoublePendulum-v5" and (n, obs.shape[-1:]) == (6, (9,)):
        angles = np.arctan2(obs[..., 1:3], obs[..., 3:5])
        return np.concatenate([obs[..., :1], angles, obs[..., 5:8]], axis=-1)
    return obs
