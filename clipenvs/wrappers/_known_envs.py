"""What the wrappers need to know of four of Gymnasium's envs."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._dynamics.surfaces import OfState

GetState = Callable[[Any], ArrayLike]
SetState = Callable[[Any, Array], object]


class Ending(NamedTuple):
    """The arguments of `ClipAtBoundaries`."""

    boundaries: Mapping[str, OfState]
    survival_reward: float | OfState = 0.0
    terminal_reward: float | OfState = 0.0


class KnownEnv(NamedTuple):
    get_state: GetState
    set_state: SetState
    ending: Callable[[Any], Ending]
    reset_options: tuple[str, ...] = ()


def _get_attribute(env: Any) -> Any:
    return env.state


def _set_attribute(env: Any, state: Array) -> None:
    env.state = state


def _get_joints(env: Any) -> Array:
    return np.concatenate((env.data.qpos, env.data.qvel))


def _set_joints(env: Any, state: Array) -> None:
    data, positions = env.data, len(state) // 2
    data.qacc_warmstart = 0.0  # or the constraint solver would remember the probe before
    if env.render_mode is None:  # only drawing needs the kinematics that set_state works out
        data.qpos, data.qvel = state[:positions], state[positions:]
    else:
        env.set_state(state[:positions], state[positions:])


def _mountain_car(env: Any) -> Ending:
    position, speed = env.goal_position, env.goal_velocity

    def goal(x: Any) -> Any:
        # The car can only arrive moving forwards, so only a positive goal speed is a condition.
        return np.maximum(position - x[0], speed - x[1]) if speed > 0 else position - x[0]

    return Ending({"goal": goal}, terminal_reward=100.0)


def _inverted_pendulum(env: Any) -> Ending:
    limits = {"pole_right": lambda x: 0.2 - x[1], "pole_left": lambda x: 0.2 + x[1]}
    return Ending(limits, survival_reward=1.0)


def _inverted_double_pendulum(env: Any) -> Ending:
    lower, upper = float(env.model.body("pole2").pos[2]), float(env.model.site("tip").pos[2])
    limits = {"tip_low": lambda x: lower * np.cos(x[1]) + upper * np.cos(x[1] + x[2]) - 1.0}
    return Ending(limits, survival_reward=env._healthy_reward)


# By exact class, since a subclass may step differently, and by name, to spare importing MuJoCo.
_KNOWN = {
    "classic_control.continuous_mountain_car.Continuous_MountainCarEnv": KnownEnv(
        _get_attribute, _set_attribute, _mountain_car, ("low", "high")
    ),
    "classic_control.pendulum.PendulumEnv": KnownEnv(
        _get_attribute, _set_attribute, lambda env: Ending({}), ("x_init", "y_init")
    ),
    "mujoco.inverted_pendulum_v5.InvertedPendulumEnv": KnownEnv(
        _get_joints, _set_joints, _inverted_pendulum
    ),
    "mujoco.inverted_double_pendulum_v5.InvertedDoublePendulumEnv": KnownEnv(
        _get_joints, _set_joints, _inverted_double_pendulum
    ),
}


def known(env: Any) -> KnownEnv | None:
    cls = type(env.unwrapped)
    return _KNOWN.get(f"{cls.__module__}.{cls.__name__}".removeprefix("gymnasium.envs."))


def is_known_entry_point(entry_point: Any) -> bool:
    return str(entry_point).replace(":", ".").removeprefix("gymnasium.envs.") in _KNOWN


def unknown_env(env: Any) -> TypeError:
    name = env.unwrapped.spec.id if env.unwrapped.spec else type(env.unwrapped).__name__
    return TypeError(
        f"{name} is not one of the envs that clipenvs knows "
        "(MountainCarContinuous-v0, Pendulum-v1, InvertedPendulum-v5, InvertedDoublePendulum-v5). "
        "Describe it, as in clipenvs.wrap(env, get_state=lambda env: env.state, "
        "set_state=lambda env, x: setattr(env, 'state', x), boundaries={'wall': lambda x: 1 - x[0]}"
        "), with boundaries={} if it never terminates. Add survival_reward if its last step "
        "withholds a reward, and terminal_reward if it adds one"
    )
