"""The five fixed starts of each of the paper's experiments."""

import math

import numpy as np

from clipenvs._checks import Array, choice

_REGIONS: dict[str, tuple[list[float], list[float]]] = {
    "VerticalLander-v0": ([0, -10, 30], [100, 10, 30]),
    "DurationCartPole-v0": ([-2.4, 0, -math.pi / 15, 0], [2.4, 0, math.pi / 15, 0]),
}


def paper_starts(env_id: str) -> Array:
    """Physical states, shape (5, n): the first uniform draw from the paper's region with seed 0."""
    choice("env_id", env_id, _REGIONS)
    low, high = _REGIONS[env_id]
    return np.random.default_rng(0).uniform(low, high, (5, len(low)))
