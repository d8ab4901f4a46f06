"""What the wrappers need to know of some of Gymnasium's envs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from ._ending import Ending
from ._mujoco import stock_tasks
from ._mujoco.tasks import Task, UsersOwn

GetState = Callable[[Any], ArrayLike]
SetState = Callable[[Any, Array], object]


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

    return Ending({"goal": goal}, terminal_reward=100.0, settings=(position, speed))


def _pendulum_ending(env: Any) -> Ending:
    return task_of(env).ending()


# By exact class, since a subclass may step differently, and by name, to spare importing MuJoCo.
_KNOWN = {
    "classic_control.continuous_mountain_car.Continuous_MountainCarEnv": KnownEnv(
        _get_attribute, _set_attribute, _mountain_car, ("low", "high")
    ),
    "classic_control.pendulum.PendulumEnv": KnownEnv(
        _get_attribute, _set_attribute, lambda env: Ending({}), ("x_init", "y_init")
    ),
    "mujoco.inverted_pendulum_v5.InvertedPendulumEnv": KnownEnv(
        _get_joints, _set_joints, _pendulum_ending
    ),
    "mujoco.inverted_double_pendulum_v5.InvertedDoublePendulumEnv": KnownEnv(
        _get_joints, _set_joints, _pendulum_ending
    ),
}
_TASKS: dict[str, type[Task]] = {
    "mujoco.ant_v5.AntEnv": stock_tasks.Ant,
    "mujoco.half_cheetah_v5.HalfCheetahEnv": stock_tasks.HalfCheetah,
    "mujoco.hopper_v5.HopperEnv": stock_tasks.Hopper,
    "mujoco.humanoid_v5.HumanoidEnv": stock_tasks.Humanoid,
    "mujoco.humanoidstandup_v5.HumanoidStandupEnv": stock_tasks.HumanoidStandup,
    "mujoco.inverted_double_pendulum_v5.InvertedDoublePendulumEnv": stock_tasks.DoublePendulum,
    "mujoco.inverted_pendulum_v5.InvertedPendulumEnv": stock_tasks.InvertedPendulum,
    "mujoco.pusher_v5.PusherEnv": stock_tasks.Pusher,
    "mujoco.reacher_v5.ReacherEnv": stock_tasks.Reacher,
    "mujoco.swimmer_v5.SwimmerEnv": stock_tasks.Swimmer,
    "mujoco.walker2d_v5.Walker2dEnv": stock_tasks.Walker2d,
    "clipenvs.wrappers._mujoco.mjcf_env.MjcfEnv": UsersOwn,
}


def _name_of(env: Any) -> str:
    cls = type(env.unwrapped)
    return f"{cls.__module__}.{cls.__name__}".removeprefix("gymnasium.envs.")


def known(env: Any) -> KnownEnv | None:
    return _KNOWN.get(_name_of(env))


def has_task(env: Any) -> bool:
    return _name_of(env) in _TASKS


def task_of(env: Any) -> Task:
    return _TASKS[_name_of(env)](env.unwrapped)


def is_known_entry_point(entry_point: Any) -> bool:
    name = str(entry_point).replace(":", ".").removeprefix("gymnasium.envs.")
    return name in _KNOWN or name in _TASKS


def unknown_env(env: Any) -> TypeError:
    name = env.unwrapped.spec.id if env.unwrapped.spec else type(env.unwrapped).__name__
    return TypeError(
        f"{name} is not one of the envs that clipenvs knows "
        "(MountainCarContinuous-v0, Pendulum-v1, and for `wrap` the v5 of each MuJoCo env). "
        "Describe it, as in clipenvs.wrap(env, get_state=lambda env: env.state, "
        "set_state=lambda env, x: setattr(env, 'state', x), boundaries={'wall': lambda x: 1 - x[0]}"
        "), with boundaries={} if it never terminates. Add survival_reward if its last step "
        "withholds a reward, and terminal_reward if it adds one"
    )
