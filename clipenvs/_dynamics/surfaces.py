"""The surfaces that an episode crosses without ending."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# Each may take the System's parameters as one more argument.
OfState = Callable[[Any], Any] | Callable[[Any, Any], Any]
OfStateAndAction = Callable[[Any, Any], Any] | Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Switch:
    """A surface across which the dynamics, the cost or both change.

    Where `surface(x) < 0`, the functions given here replace the System's. Where several switches
    replace the same function, the last listed wins.
    """

    surface: OfState
    dynamics: OfStateAndAction | None = None
    cost: OfStateAndAction | None = None


@dataclass(frozen=True)
class Jump:
    """A surface at which the state jumps, such as a floor to bounce on.

    The state stays where `surface(x) >= 0`. On reaching the surface it becomes `to(x)`, which
    must lie on that side or head back into it.
    """

    surface: OfState
    to: OfState
