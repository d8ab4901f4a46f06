"""All that an agent knows of an env: spaces, starts, discount, time limit and model."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from clipenvs import ClippedEnv
from clipenvs import _checks as checks
from clipenvs._checks import Array
from clipenvs._envs.layers import layers, time_limit, unchanged_model

DEFAULT_GAMMA = 0.99


class Problem:
    def __init__(self, env: gymnasium.Env[Any, Any] | str) -> None:
        self.env = gymnasium.make(env) if isinstance(env, str) else env
        if not isinstance(self.env, gymnasium.Env):
            raise TypeError(
                f"env must be a Gymnasium env or its id, got {env!r}. Agents run their own "
                "batches, so in place of a vector env pass a single one and batch_size"
            )
        self.source: Any = _model_source(self.env)
        self.n = _size("observation", self.source.observation_space)
        self.m = _size("action", self.source.action_space)
        space = self.source.action_space
        if not space.is_bounded():
            raise ValueError(f"the action space must have finite bounds, got {space}")
        low, high = space.low.astype(np.float64), space.high.astype(np.float64)
        self.action_range: Array = np.array([(low + high) / 2, (high - low) / 2])
        self.gamma = float(getattr(self.source, "gamma", DEFAULT_GAMMA))
        self.time_limit = time_limit(self.env)
        # A subclass may have changed what the System says, so only its own methods are trusted.
        self.is_compiled = isinstance(self.source, ClippedEnv) and all(
            getattr(getattr(self.source, name), "__func__", None) is getattr(ClippedEnv, name)
            for name in ("reset", "model_jacobians")
        )

    @property
    def id(self) -> str | None:
        spec = self.env.unwrapped.spec
        return None if spec is None else spec.id

    @property
    def obs_scale(self) -> list[float] | None:
        """The factors from state to observation, where the env has a System to tell them."""
        return self.source._model.scale.tolist() if isinstance(self.source, ClippedEnv) else None

    def recipe(self) -> dict[str, Any] | None:
        """The keywords with which `gym.make(self.id)` gives this problem again, if any do."""
        spec = self.env.unwrapped.spec
        if spec is None or not self.is_compiled:
            return None
        keywords = {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in spec.kwargs.items()
            if name not in ("system", "render_mode")
        }
        return keywords | {"max_episode_steps": self.time_limit or -1}

    def fresh_starts(self, rng: np.random.Generator, count: int) -> Array:
        """Observations at which episodes begin, shape (count, n)."""
        if self.is_compiled:
            return np.asarray(
                self.source.system._draw_starts(rng, count) * self.source._model.scale
            )
        seeds = rng.integers(2**31, size=count).tolist()
        return np.array([self.source.reset(seed=seed)[0] for seed in seeds], dtype=np.float64)

    def observe(self, states: ArrayLike) -> Array:
        """The observations at physical `states`, shape (count, n)."""
        states = checks.numbers("starts", states)
        if states.ndim != 2 or states.shape[1] != self.n or len(states) == 0:
            raise ValueError(f"starts must have shape (count, {self.n}), got shape {states.shape}")
        checks.finite("starts", states)
        if self.is_compiled:
            self.source.system._checked_starts("the start", states)
            return np.ascontiguousarray(states * self.source._model.scale)
        return np.array([self.source.reset(options={"state": s})[0] for s in states], np.float64)


def _model_source(env: gymnasium.Env[Any, Any]) -> Any:
    """The outermost layer with a model. The wrappers around it must leave the problem alone."""
    unchanged_model(env)
    return next(each for each in layers(env) if hasattr(each, "model_jacobians"))


def _size(what: str, space: gymnasium.Space[Any]) -> int:
    if not isinstance(space, Box) or len(space.shape) != 1:
        raise TypeError(f"the {what} space must be a one-dimensional Box, got {space}")
    return space.shape[0]
