"""One episode in each env of a vector env. Whoever learned, the env's own `step` is the judge."""

from typing import Any, NamedTuple

import numpy as np

from clipenvs._checks import Array

from ._curve import Policy


class Episodes(NamedTuple):
    cost: Array  # discounted
    duration: Array  # in steps
    boundary: Array  # the index of the one met, or -1 at the time limit


def play(policy: Policy, env: Any, **reset: Any) -> Episodes:
    obs, _ = env.reset(**reset)
    cost, duration, boundary = np.zeros((3, env.num_envs))
    is_live, discount = np.ones(env.num_envs, dtype=np.bool_), 1.0
    while is_live.any():
        obs, reward, terminated, truncated, info = env.step(policy(obs))
        cost -= is_live * discount * reward
        duration += is_live * info["fraction"]
        boundary[is_live] = np.where(terminated, info["boundary"], -1)[is_live]
        is_live &= ~(terminated | truncated)
        discount *= env.unwrapped.gamma
    return Episodes(cost, duration, boundary)
