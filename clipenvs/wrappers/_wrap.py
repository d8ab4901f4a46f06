"""Both wrappers in one call."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import gymnasium
from numpy.typing import ArrayLike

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
    parameters: Mapping[str, float | tuple[float, float]] | None = None,
    action_bounds: tuple[ArrayLike, ArrayLike] | None = None,
    gamma: float = 0.99,
    clip: bool = True,
) -> ClipAtBoundaries:
    """Give an env, or the env with this id, `model_jacobians` and clipping.

    MountainCarContinuous-v0, Pendulum-v1 and the v5 of each of Gymnasium's MuJoCo envs need no
    other argument. Any other is described by `get_state`, `set_state` and `boundaries`.

    Args:
        env: A deterministic env with a flat Box of actions, or its id.
        get_state: `env -> vector`, all that the next step depends on. It is passed a bare env,
            often a copy.
        set_state: `(env, vector) -> None`, its inverse. In MuJoCo it must also set
            `env.data.qacc_warmstart = 0`, or one perturbed step changes the next.
        boundaries: Named event functions of the state, in NumPy. The episode runs while each is
            above 0, and `{}` says that it never terminates.
        survival_reward: What the env pays on every step but withholds on the one that terminates.
        terminal_reward: What the env adds on that step. Either is a number, or a NumPy function of
            the state.
        parameters: Values, or ranges `(low, high)` to draw from for each episode. Each is named
            for an attribute of the bare env, or by a path such as "body/torso/mass" in MuJoCo.
            Anything that the env's constructor has worked out from an attribute stays as it was.
        action_bounds: `(low, high)`, for actions that the env does not bound, or to narrow them.
        gamma: The discount per step, which agents read.
        clip: If false, the last step is the env's own too.

    Returns:
        A `ClipAtBoundaries` round a `FiniteDifferenceModel`, both of `clipenvs.wrappers`.

    Raises:
        TypeError: If the env is unknown and is not described, or its actions are not continuous.
        ValueError: If its step does not follow from the state and the action, or an actuator has
            no bounds.

    Example:
        >>> env = clipenvs.wrap("Hopper-v5", parameters={"body/torso/mass": (3, 5)})
        >>> obs, _ = env.reset(seed=0)
        >>> env.model_jacobians(obs, [0, 0, 0]).f_u.shape
        (11, 3)
    """
    env = gymnasium.make(env) if isinstance(env, str) else env
    given: dict[str, Any] = {
        "gamma": gamma,
        "parameters": parameters,
        "action_bounds": action_bounds,
    }
    model: Any
    clipper: type[ClipAtBoundaries]
    if get_state is None and set_state is None and _runs_in_batches(env):
        model, clipper = MujocoModel(env, **given), ClippedMujoco
    else:
        model, clipper = FiniteDifferenceModel(env, get_state, set_state, **given), ClipAtBoundaries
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
