"""A user's own MuJoCo model as a clipped env."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gymnasium.wrappers import TimeLimit
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._dynamics.surfaces import OfState, OfStateAndAction
from .._extras import require
from ._clip_at_boundaries import ClipAtBoundaries, checked_boundaries, checked_reward
from ._ending import Ending
from ._portable import portable
from ._wrap import wrap


def from_mjcf(
    model: Any = None,
    *,
    reward: OfStateAndAction,
    boundaries: Mapping[str, OfState] | None = None,
    terminal_reward: float | OfState | Mapping[str, float | OfState] = 0.0,
    start: str | ArrayLike | Callable[..., ArrayLike] | None = None,
    start_noise: float | None = None,
    action_bounds: tuple[ArrayLike, ArrayLike] | None = None,
    parameters: Mapping[str, float | tuple[float, float]] | None = None,
    unobserved: Sequence[int] = (),
    frame_skip: int = 1,
    max_episode_steps: int = 1000,
    render_mode: str | None = None,
    gamma: float = 0.99,
    clip: bool = True,
    file: Any = None,
) -> ClipAtBoundaries:
    """The env that `wrap` would make of this MuJoCo model. Its state x is qpos, qvel and act.

    The reward, the boundaries and the terminal reward are NumPy functions. Each may take one more
    argument, `s`, which has the model's sensors by name, read at x. Touch, force and acceleration
    are read with u still applied, so a boundary on them rules out no start.

    Args:
        model: The path of an MJCF file, XML text, an `MjModel` or an `MjSpec`. It is copied.
        reward: `(x, u) -> number`, for the step that reaches x with action u. A last step pays its
            fraction of this, read on the boundary.
        boundaries: Named functions of x. The episode runs while each is above 0.
        terminal_reward: What ending on a boundary adds, times `gamma**fraction`: a number or a
            function of x, or a dict of those by boundary.
        start: A keyframe's name, a state, a box `(low, high)` of states, or a function
            `(rng, count) -> states`. By default the model's own pose, at rest.
        start_noise: The most by which each position and speed is moved from there. By default
            0.01, or 0 for a box or a function.
        action_bounds: `(low, high)`, each one number or one for each actuator. They bound those
            with no `ctrlrange`, and narrow the rest.
        parameters: Values, or ranges `(low, high)` to draw from for each episode, by paths such as
            "body/torso/mass", which is `model.body("torso").mass`. Joints, geoms, sites, actuators,
            tendons, equalities and pairs are named likewise. An index picks one of several numbers,
            as in "opt/gravity/2". With none, `friction`, `gear`, `gainprm`, `dynprm` and `size`
            mean their first.
        unobserved: Entries of qpos to leave out of the observation, such as a runner's distance.
        frame_skip: How many of the model's timesteps make one step.
        max_episode_steps: The time limit.
        render_mode: As in Gymnasium's MuJoCo envs.
        gamma: The discount per step, which agents read.
        clip: If false, the last step is whole, and ends past the boundary.
        file: Another name for `model`.

    Returns:
        A Gymnasium env with `model_jacobians()` and `parameter_jacobians()`.

    Raises:
        FileNotFoundError: If there is no file at that path.
        TypeError: If a function cannot be traced, or asks for a sensor that the model lacks.
        ValueError: If an actuator has no bounds, a keyframe or a parameter is not in the model, or
            the model has state beside qpos, qvel and act, as delays and plugins do.

    Example:
        >>> xml = '''<mujoco>
        ...   <worldbody><body name="cart">
        ...     <joint name="rail" type="slide" axis="1 0 0"/><geom size="0.1"/><site name="top"/>
        ...   </body></worldbody>
        ...   <actuator><motor joint="rail" ctrlrange="-1 1"/></actuator>
        ...   <sensor><framepos name="place" objtype="site" objname="top"/></sensor>
        ... </mujoco>'''
        >>> env = clipenvs.from_mjcf(
        ...     xml,
        ...     reward=lambda x, u, s: -((s["place"][0] - 1) ** 2),
        ...     boundaries={"buffer": lambda x: 2 - x[0]},
        ...     parameters={"body/cart/mass": (1, 2)},
        ... )
        >>> env.model_jacobians([0, 0], [0]).f_u.shape
        (2, 1)
    """
    require("mujoco", "mujoco")
    from ._mujoco.mjcf_env import MjcfEnv

    if model is not None and file is not None:
        raise TypeError("from_mjcf takes model or file, which are the same argument, and not both")
    prizes: Any
    if isinstance(terminal_reward, Mapping):
        prizes = {
            k: checked_reward(f"terminal_reward of {k!r}", v) for k, v in terminal_reward.items()
        }
    else:
        prizes = checked_reward(
            "terminal_reward", 0 if terminal_reward is None else terminal_reward
        )
    env = MjcfEnv(
        file if model is None else model,
        portable("reward", reward),
        Ending(checked_boundaries({} if boundaries is None else boundaries), 0.0, prizes),
        start,
        start_noise,
        unobserved,
        frame_skip,
        render_mode,
    )
    limited = TimeLimit(env, checks.whole("max_episode_steps", max_episode_steps))
    return wrap(limited, parameters=parameters, action_bounds=action_bounds, gamma=gamma, clip=clip)
