"""Carries an env's attributes into its copy.

Gymnasium's `EzPickle` remakes an env from its arguments, so a copy or a pickle of one loses its
episode, its generator and every edit, such as a change of gravity.
"""

import copy
import pickle
from pathlib import Path
from types import FunctionType
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import EzPickle

from ._known_envs import has_task
from ._mujoco.any_env import adopt, is_mujoco
from ._portable import Portable
from ._twin import is_for_drawing


def needs_no_file(env: Any) -> bool:
    """Whether to pickle this env whole. One that we do not know may hold views of its simulation,
    which only its constructor can make, so that is used for as long as its file is there."""
    if has_task(env):
        return True
    return is_mujoco(env) and hasattr(env, "fullpath") and not Path(env.fullpath).is_file()


def without_files(env: Any) -> Any:
    """A stand-in for `env` and its wrappers that is pickled whole, and needs no MJCF file."""
    if isinstance(env, gymnasium.Wrapper):
        layer = object.__new__(type(env))
        vars(layer).update(vars(env), env=without_files(env.env))
        return layer
    return _Whole(env)


class _Whole:
    def __init__(self, env: Any) -> None:
        self._env = env

    def __reduce__(self) -> tuple[Any, ...]:
        return whole(self._env)


def whole(env: Any) -> tuple[Any, ...]:
    """The `__reduce__` of a MuJoCo env that holds no views of its simulation."""
    renderer = copy.copy(env.mujoco_renderer)
    if renderer is not None:
        vars(renderer).update(model=None, data=None, viewer=None, _viewers={})
    attributes = _portable_attributes(env, but=("model", "data"))
    return _rebuilt, (type(env), attributes | {"model": env.model, "data": env.data}, renderer)


def _rebuilt(kind: type, attributes: dict[str, Any], renderer: Any) -> Any:
    env: Any = object.__new__(kind)
    vars(env).update(
        {k: v.function if isinstance(v, Portable) else v for k, v in attributes.items()}
    )
    env.mujoco_renderer = renderer
    if renderer is not None:
        renderer.model, renderer.data = env.model, env.data
    return env


def attributes_to_carry(env: Any) -> dict[str, Any]:
    """Those that can be pickled. The rest, such as a file or a window, are made afresh."""
    return _portable_attributes(env) if isinstance(env, EzPickle) else {}


def _portable_attributes(env: Any, but: tuple[str, ...] = ()) -> dict[str, Any]:
    attributes = {
        name: Portable(value) if isinstance(value, FunctionType) else value
        for name, value in vars(env).items()
        if name not in but and not is_for_drawing(value)
    }
    return {name: value for name, value in attributes.items() if _can_be_pickled(value)}


def restore(env: Any, attributes: dict[str, Any]) -> None:
    attributes = dict(attributes)
    if is_mujoco(env) and {"model", "data"} <= attributes.keys():
        adopt(env, attributes.pop("model"), attributes.pop("data"))
    for name, value in attributes.items():
        own = vars(env).get(name)
        is_view = isinstance(own, np.ndarray) and own.base is not None
        if not (is_view and np.array_equal(own, value)):  # it may be a view of the simulation
            vars(env)[name] = value.function if isinstance(value, Portable) else value


def _can_be_pickled(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except Exception:
        return False
    return True
