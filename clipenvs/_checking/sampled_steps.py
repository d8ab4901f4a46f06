"""Finds steps worth checking in any env, last steps above all, and repeats them on demand."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._envs.env import ClippedEnv
from .._envs.layers import attribute, layers, model_jacobians_of, overrides
from .._jacobians import Jacobians
from ..wrappers._mujoco.model import MujocoModel

_MOST_STEPS = 2000  # of one episode
_SEARCH_STEPS = 100  # of an episode that is played only in the hope of an end
_SEARCHES = 20  # such episodes, for each last step that is still wanted
_PICKS = 3


class Sample(NamedTuple):
    point: Array  # the observation, then the action
    outputs: Array  # the next observation, the reward and the fraction
    terminated: bool
    truncated: bool
    boundary: int
    crossings: int
    hidden: Any  # the rest of MuJoCo's state, where the env keeps that

    @property
    def events(self) -> tuple[bool, int, int]:
        """Steps that differ in these lie on different smooth pieces."""
        return self.terminated, self.boundary, self.crossings


class Stepper:
    """Takes real steps of an env, through all its wrappers."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        if not isinstance(env, gymnasium.Env):
            raise TypeError(f"env must be a single Gymnasium env or its id, got {env!r}")
        self.env = env
        self.model_jacobians: Callable[..., Jacobians] = model_jacobians_of(env)
        observations, actions = env.observation_space, env.action_space
        if not (isinstance(observations, Box) and isinstance(actions, Box)):
            raise TypeError(f"both spaces must be Boxes, got {observations} and {actions}")
        self.observations, self.actions = observations, actions
        self.n = observations.shape[0]
        source: Any = next(each for each in layers(env) if hasattr(each, "model_jacobians"))
        is_robot = isinstance(getattr(source, "env", None), MujocoModel)
        self.robot: Any = source if is_robot and not overrides(source, "model_jacobians") else None
        base = env.unwrapped
        self._scale = base._model.scale if isinstance(base, ClippedEnv) else np.ones(self.n)

    def step(self, obs: Array, action: Array) -> Sample:
        next_obs, reward, terminated, truncated, info = self.env.step(action.copy())
        outputs = np.array([*next_obs, reward, info.get("fraction", 1.0)], dtype=np.float64)
        events = info.get("boundary", -1), info.get("crossings", 0)
        hidden = self.robot and self.robot.env._taken.hidden
        flags = bool(terminated), bool(truncated)
        return Sample(np.append(obs, action), outputs, *flags, *events, hidden)

    def start_at(self, obs: Array) -> bool:
        """Reset to this observation, unless no episode can start there."""
        try:
            seen, _ = self.env.reset(options={"state": obs / self._scale})
        except ValueError:
            return False
        if np.shape(seen) != obs.shape or not np.allclose(seen, obs, rtol=1e-6, atol=1e-12):
            raise ValueError(
                f"{self.env} was reset to observe {obs.tolist()} and observed {seen}: it must take "
                "reset(options={'state': s}), with no wrapper that changes observations"
            )
        return True

    def step_from(self, point: Array) -> Sample | None:
        obs, action = point[: self.n], point[self.n :]
        return self.step(obs, action) if self.start_at(obs) else None


def sample_steps(
    stepper: Stepper, episodes: int, starts: ArrayLike | None, rng: np.random.Generator
) -> tuple[list[Sample], list[Sample]]:
    """The steps whose derivatives are to be checked, and every step of the episodes played."""
    options: list[dict[str, Any] | None] = [None]
    if starts is not None:
        states = checks.numbers("starts", starts)
        if states.ndim != 2 or states.shape[1] != stepper.n or not len(states):
            raise ValueError(f"starts must have shape (k, {stepper.n}), got shape {states.shape}")
        options = [{"state": state} for state in states]

    picked: list[Sample] = []
    played: list[Sample] = []
    for episode in range(episodes):
        seed = int(rng.integers(2**31))
        obs, _ = stepper.env.reset(seed=seed, options=options[episode % len(options)])
        steps = _play(stepper, obs, _MOST_STEPS, rng, is_steady=episode % 2 == 1)
        played += steps
        crossings = [step for step in steps[:-1] if step.crossings]
        for pool in ([step for step in steps[:-1] if not step.crossings], crossings):
            picked += [pool[index] for index in rng.permutation(len(pool))[:_PICKS]]
        picked.append(steps[-1])
    if attribute(stepper.env, "boundary_names", None) != ():
        wanted = -(-episodes // 2) - sum(step.terminated for step in picked)
        picked += _far_last_steps(stepper, picked, wanted, rng)

    # Taken again from a reset, so that a step and its neighbours are made the same way.
    samples = [again for step in picked if (again := stepper.step_from(step.point))]
    if not samples:
        raise ValueError(f"{stepper.env} refuses reset(options={{'state': s}}) at its own states")
    return samples, played


def _play(
    stepper: Stepper, obs: Array, most_steps: int, rng: np.random.Generator, is_steady: bool
) -> list[Sample]:
    """A steady action finds ends that random ones do not. A few lie outside the Box."""
    low, high = _finite_bounds(stepper.actions, np.ones(stepper.actions.shape))
    margin = 0.05 * (high - low)
    actions = rng.uniform(low - margin, high + margin, (most_steps, len(low)))
    steps: list[Sample] = []
    for t in range(most_steps):
        steps.append(stepper.step(obs, actions[0 if is_steady else t]))
        if steps[-1].terminated or steps[-1].truncated:
            break
        obs = steps[-1].outputs[: stepper.n]
    return steps


def _far_last_steps(
    stepper: Stepper, seen: list[Sample], wanted: int, rng: np.random.Generator
) -> list[Sample]:
    """Last steps of episodes that start anywhere, for ends that random play does not reach."""
    reach = 3 * np.abs([step.outputs[: stepper.n] for step in seen]).max(axis=0)
    low, high = _finite_bounds(stepper.observations, reach)
    found: list[Sample] = []
    for _ in range(_SEARCHES * wanted):
        obs = rng.uniform(low, high)
        if len(found) < wanted and stepper.start_at(obs):
            last = _play(stepper, obs, _SEARCH_STEPS, rng, is_steady=True)[-1]
            found += [last] if last.terminated else []
    return found


def _finite_bounds(box: Box, reach: Array) -> tuple[Array, Array]:
    low = np.where(np.isfinite(box.low), box.low, np.minimum(box.high, 0.0) - reach)
    return low, np.where(np.isfinite(box.high), box.high, np.maximum(low, 0.0) + reach)
