"""Both wrappers in one call."""

from collections.abc import Mapping
from typing import Any

import gymnasium

from .._dynamics.surfaces import OfState
from ._clip_at_boundaries import ClipAtBoundaries
from ._finite_difference_model import FiniteDifferenceModel
from ._known_envs import GetState, SetState, has_task, known
from ._mujoco.clipped import ClippedMujoco
from ._mujoco.model import MujocoModel
from ._mujoco.simulator import is_available


def wrap(
    env: gymnasium.Env[Any, Any] | str,
    *,
    get_state: GetState | None = None,
    set_state: SetState | None = None,
    boundaries: Mapping[str, OfState] | None = None,
    survival_reward: float | OfState | None = None,
    terminal_reward: float | OfState | None = None,
    gamma: float = 0.99,
    clip: bool = True,
) -> ClipAtBoundaries:
    """Give an env, or the env with this id, `model_jacobians` and clipping.

    MountainCarContinuous-v0, Pendulum-v1 and the v5 of Ant, HalfCheetah, Hopper, Swimmer, Walker2d
    and both inverted pendulums need no other argument. For the rest, see `FiniteDifferenceModel`
    and `ClipAtBoundaries` in `clipenvs.wrappers`.
    """
    env = gymnasium.make(env) if isinstance(env, str) else env
    model: Any
    clipper: type[ClipAtBoundaries]
    if get_state is None and set_state is None and _runs_in_batches(env):
        model, clipper = MujocoModel(env, gamma=gamma), ClippedMujoco
    else:
        model, clipper = (
            FiniteDifferenceModel(env, get_state, set_state, gamma=gamma),
            ClipAtBoundaries,
        )
    return clipper(
        model,
        boundaries,
        survival_reward=survival_reward,
        terminal_reward=terminal_reward,
        clip=clip,
    )


def _runs_in_batches(env: Any) -> bool:
    """With an older MuJoCo, the pendulums are probed one step at a time."""
    return isinstance(env, gymnasium.Env) and has_task(env) and (is_available() or not known(env))
