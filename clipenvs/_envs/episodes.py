"""How the episodes of a framework's rollout begin, how long they may last, and their discount."""

from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .layers import attribute, model_layer, time_limit


def first_observations(env: Any, count: int, seed: int | None) -> Array:
    model_layer(env)
    count = checks.whole("count", count, at_most=2**22)
    drawn = [np.atleast_2d(env.reset(seed=seed)[0])]
    drawn += [np.atleast_2d(env.reset()[0]) for _ in range((count - 1) // len(drawn[0]))]
    return np.concatenate(drawn)[:count]


def limit_and_discount(
    env: Any, max_steps: int | None, gamma: float | None
) -> tuple[int | None, float]:
    """Those given, or else the env's."""
    limit = time_limit(env) if max_steps is None else checks.whole("max_steps", max_steps)
    gamma = attribute(env, "gamma", 0.99) if gamma is None else gamma
    return limit, checks.number("gamma", gamma, above=0, at_most=1)


def endless(steps: int) -> RuntimeError:
    return RuntimeError(
        f"an episode is still running after {steps:,} steps, and the env has no time limit: "
        "pass max_steps"
    )
