"""Gymnasium envs that stop exactly on the boundary, and differentiate through the last step."""

from . import wrappers
from ._env import ClippedEnv
from ._gradient_check import check_gradients
from ._jacobians import Jacobians
from ._registry import register
from ._system import Jump, Switch, System
from ._systems import register_built_ins as _register_built_ins
from .wrappers._wrap import wrap

__all__ = [
    "ClippedEnv",
    "Jacobians",
    "Jump",
    "Switch",
    "System",
    "check_gradients",
    "register",
    "wrap",
    "wrappers",
]

_register_built_ins()
