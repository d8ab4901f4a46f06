"""Gymnasium envs that stop exactly on the boundary, and differentiate through the last step.

State a problem as a `System`, and make its env with `ClippedEnv` or `register`. For an env that
exists already there is `wrap`, and for a MuJoCo model `from_mjcf`. Each gives `model_jacobians()`,
which `check_gradients` tests. The agents that learn through them are in `clipagents`.
"""

from typing import TYPE_CHECKING, Any

from . import _locks, _sources, wrappers  # noqa: F401 (the first two must precede all the rest)
from ._catalogue import optima
from ._catalogue import register_built_ins as _register_built_ins
from ._checking.gradient_check import GradientCheck, check_gradients
from ._dynamics.constraints import ChanceConstraint, EndConstraint, PathConstraint
from ._dynamics.surfaces import Jump, Switch
from ._dynamics.system import System
from ._envs.env import ClippedEnv
from ._envs.registry import register
from ._jacobians import Jacobians, ParameterJacobians
from .wrappers._from_mjcf import from_mjcf
from .wrappers._wrap import wrap

if TYPE_CHECKING:
    from ._envs.vector_env import ClippedVectorEnv

    __version__: str
else:

    def __getattr__(name: str) -> Any:
        """The names that would slow every import down."""
        if name == "ClippedVectorEnv":
            from ._envs.vector_env import ClippedVectorEnv

            return ClippedVectorEnv
        if name == "__version__":
            from importlib.metadata import version

            return version(__name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "ChanceConstraint",
    "ClippedEnv",
    "ClippedVectorEnv",
    "EndConstraint",
    "GradientCheck",
    "Jacobians",
    "Jump",
    "ParameterJacobians",
    "PathConstraint",
    "Switch",
    "System",
    "check_gradients",
    "from_mjcf",
    "optima",
    "register",
    "wrap",
    "wrappers",
]

_register_built_ins()
