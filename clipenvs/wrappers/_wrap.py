"""Both wrappers in one call."""

from collections.abc import Mapping
from typing import Any

import gymnasium

from .._dynamics.surfaces import OfState
from ._clip_at_boundaries import ClipAtBoundaries
from ._finite_difference_model import FiniteDifferenceModel
from ._known_envs import GetState, SetState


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

    MountainCarContinuous-v0, Pendulum-v1, InvertedPendulum-v5 and InvertedDoublePendulum-v5 need
    no other argument. For the rest, see `FiniteDifferenceModel` and `ClipAtBoundaries` in
    `clipenvs.wrappers`.
    """
    env = gymnasium.make(env) if isinstance(env, str) else env
    return ClipAtBoundaries(
        FiniteDifferenceModel(env, get_state, set_state, gamma=gamma),
        boundaries,
        survival_reward=survival_reward,
        terminal_reward=terminal_reward,
        clip=clip,
    )
