"""One episode in each env of a vector env. Whoever learned, the env's own `step` is the judge."""

from typing import Any

import numpy as np

from clipenvs._checks import Array

from ._curve import Policy


def play(policy: Policy, env: Any, **reset: Any) -> dict[str, Array]:
    """By episode: the discounted "cost", the "duration" in steps, and the last "boundary"."""
    obs, _ = env.reset(**reset)
    totals = {name: np.zeros(env.num_envs) for name in ("cost", "duration", "boundary")}
    is_live, discount = np.ones(env.num_envs, dtype=np.bool_), 1.0
    while is_live.any():
        obs, reward, terminated, truncated, info = env.step(policy(obs))
        totals["cost"] -= is_live * discount * reward
        totals["duration"] += is_live * info["fraction"]
        totals["boundary"][is_live] = np.where(terminated, info["boundary"], -1)[is_live]
        is_live &= ~(terminated | truncated)
        discount *= env.unwrapped.gamma
    return totals
