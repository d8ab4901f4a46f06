"""A user's own MJCF file as a clipped env."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gymnasium.wrappers import TimeLimit
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._dynamics.surfaces import OfState
from .._extras import require
from ._clip_at_boundaries import ClipAtBoundaries, checked_boundaries
from ._portable import portable
from ._wrap import wrap


def from_mjcf(
    file: str | os.PathLike[str],
    *,
    reward: Callable[[Any, Any], Any],
    boundaries: Mapping[str, OfState] | None = None,
    start: ArrayLike | None = None,
    start_noise: float = 0.01,
    unobserved: Sequence[int] = (),
    frame_skip: int = 1,
    max_episode_steps: int = 1000,
    render_mode: str | None = None,
    gamma: float = 0.99,
    clip: bool = True,
) -> ClipAtBoundaries:
    """The env that `wrap` would make of this MuJoCo model. Its state x is qpos, qvel and act.

    Args:
        file: An MJCF file, each of whose actuators has a `ctrlrange`.
        reward: NumPy `(x, u) -> number`, for the step that reaches x with action u.
        boundaries: Named NumPy functions of x. The episode runs while each is above 0.
        start: The state at which episodes begin. By default the file's own pose, at rest.
        start_noise: The most by which each position and speed is moved from there.
        unobserved: Entries of qpos to leave out of the observation, such as a runner's distance.
        frame_skip: How many of the file's timesteps make one step.
    """
    require("mujoco", "mujoco")
    from ._mujoco.mjcf_env import MjcfEnv

    if not Path(file).is_file():
        raise FileNotFoundError(f"from_mjcf takes the path of a file, and found none at {file}")
    env = MjcfEnv(
        str(Path(file).resolve()),
        portable("reward", reward),
        checked_boundaries({} if boundaries is None else boundaries),
        start,
        checks.number("start_noise", start_noise, at_least=0),
        unobserved,
        checks.whole("frame_skip", frame_skip),
        render_mode,
    )
    limited = TimeLimit(env, checks.whole("max_episode_steps", max_episode_steps))
    return wrap(limited, gamma=gamma, clip=clip)
