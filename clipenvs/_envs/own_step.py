"""Finds out whether a subclass's own `step` still does what the model that it inherits says."""

import copy
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import gymnasium
import numpy as np

_EPISODES, _MOST_STEPS = 8, 500


def check_own_step(env: Any) -> None:
    """Refuse `env` if a copy of it is seen to step differently, and warn if that is not seen."""
    if vars(env).get("_own_step_was_tried"):
        return
    name = type(env).__name__
    advice = "State the change in the System, or override model_jacobians to match"
    if not isinstance(env, gymnasium.Env) or "step" in vars(env) or _parts_ways(copy.deepcopy(env)):
        raise ValueError(
            f"{name} has a step of its own that may change observations or rewards, which "
            f"model_jacobians knows nothing of. {advice}"
        )
    vars(env)["_own_step_was_tried"] = True
    warnings.warn(
        f"{name} has a step of its own, which learning through the model never calls. It matched "
        f"the model on {_EPISODES} random episodes. If it differs elsewhere: {advice}",
        stacklevel=2,
    )


def steadied(env: Any, rng: np.random.Generator) -> AbstractContextManager[None]:
    """While this lasts, a System's parameters and noise are one draw, so that its steps repeat."""
    base = env.unwrapped
    return base._steadied(rng) if hasattr(base, "_steadied") else nullcontext()


def _parts_ways(env: Any) -> bool:
    with steadied(env, np.random.default_rng(0)):
        return _is_seen_to_differ(env)


def _is_seen_to_differ(env: Any) -> bool:
    env.action_space.seed(0)
    for episode in range(_EPISODES):
        obs, steady = env.reset(seed=episode)[0], env.action_space.sample()
        for _ in range(_MOST_STEPS):
            action = steady if episode % 2 else env.action_space.sample()
            model = env.model_jacobians(obs, action.astype(np.float64))
            obs, reward, terminated, truncated, _ = env.step(action.copy())
            real, claimed = np.append(obs, reward), np.append(model.next_obs, model.reward)
            if terminated != model.terminated or not (
                real.shape == claimed.shape and np.allclose(real, claimed, rtol=1e-9, atol=1e-12)
            ):
                return True
            if terminated or truncated:
                break
    return False
