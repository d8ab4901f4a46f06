"""Carries an env's attributes into its copy.

Gymnasium's `EzPickle` remakes an env from its arguments, so a copy or a pickle of one loses its
episode, its generator and every edit, such as a change of gravity.
"""

import pickle
from types import FunctionType
from typing import Any

import numpy as np
from gymnasium.utils import EzPickle

from ._mujoco.any_env import adopt, is_mujoco
from ._portable import Portable
from ._twin import is_for_drawing


def attributes_to_carry(env: Any) -> dict[str, Any]:
    """Those that can be pickled. The rest, such as a file or a window, are made afresh."""
    if not isinstance(env, EzPickle):
        return {}
    attributes = {
        name: Portable(value) if isinstance(value, FunctionType) else value
        for name, value in vars(env).items()
        if not is_for_drawing(value)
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
