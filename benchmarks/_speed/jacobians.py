"""The row that times batched `model_jacobians`."""

from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from clipenvs import Jacobians
from clipenvs._checks import Array

from .agreement import check_equal
from .race import OURS, Contender, Effort, Work, called_once, race
from .results import Result
from .stepping import OUR_CARTPOLE

_STEPS_TO_MIX = 50


def measure(count: int, effort: Effort) -> Iterator[Result]:
    env: Any = gymnasium.make_vec(OUR_CARTPOLE, count, autoreset_mode="SameStep")
    obs, actions = _points_of_random_play(env)

    def ours() -> int:
        env.model_jacobians(obs, actions)
        return count

    def in_jax(batch_axis: int) -> Work:
        from . import jax_jacobians

        work, theirs = jax_jacobians.prepare(obs, actions, batch_axis)
        check_jacobians(theirs, env.model_jacobians(obs, actions))
        return work

    contenders = [
        Contender(OURS, partial(called_once, ours)),
        Contender("JAX", partial(in_jax, 0), "jax", "vmap(jacfwd), batch-major"),
        Contender("JAX", partial(in_jax, -1), "jax", "vmap(jacfwd), feature-major"),
    ]
    yield race(f"model_jacobians at {count:,} points", contenders, effort)


def _points_of_random_play(env: Any) -> tuple[Array, Array]:
    """So clipped last steps are as common among them as they are in use."""
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (_STEPS_TO_MIX + 1, *env.action_space.shape))
    for action in actions[:-1]:
        obs, *_ = env.step(action)
    return obs, actions[-1]


def check_jacobians(theirs: Jacobians, ours: Jacobians) -> None:
    if not ours.terminated.any():
        raise RuntimeError("none of the points is a last step, so clipping would go unchecked")
    for name in (field.name for field in fields(Jacobians)):
        check_equal(f"{name} in jax", getattr(theirs, name), getattr(ours, name))
