"""Gymnasium envs that stop exactly on the boundary, and differentiate through the last step."""

from . import wrappers
from ._catalogue import optima
from ._catalogue import register_built_ins as _register_built_ins
from ._checking.gradient_check import check_gradients
from ._dynamics.system import Jump, Switch, System
from ._envs.env import ClippedEnv
from ._envs.registry import register
from ._jacobians import Jacobians
from .wrappers._wrap import wrap

__all__ = [
    "ClippedEnv",
    "Jacobians",
    "Jump",
    "Switch",
    "System",
    "check_gradients",
    "optima",
    "register",
    "wrap",
    "wrappers",
]

_register_built_ins()
