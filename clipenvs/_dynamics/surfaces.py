"""The surfaces that an episode crosses without ending."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# Each may take the System's parameters as one more argument.
OfState = Callable[[Any], Any] | Callable[[Any, Any], Any]
OfStateAndAction = Callable[[Any, Any], Any] | Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Switch:
    """A hybrid system's change of mode: a surface across which the dynamics or the cost change.

    It is crossed in both directions, and the step is split at each crossing. A state exactly on it
    is on the side where `surface(x) >= 0`, and crosses at once if it heads to the other. Just after
    a crossing the state is within rounding past the surface, so that no crossing counts twice.

    Args:
        surface: `x -> number`, the event function or guard. It may be flat or curved, and may jump,
            as the timer `0.5 - t % 1` does.
        dynamics: `(x, u) -> dx/dt`, which replaces the System's where `surface(x) < 0`. Where
            several switches replace the same function, the last listed wins.
        cost: `(x, u) -> cost per unit time`, which replaces the System's likewise.

    Example:
        >>> mud = Switch(lambda x: 2 - x[0], dynamics=lambda x, u: [x[1], u[0] - x[1]])
    """

    surface: OfState
    dynamics: OfStateAndAction | None = None
    cost: OfStateAndAction | None = None


@dataclass(frozen=True)
class Jump:
    """A hybrid system's impact: a surface at which the state jumps, such as a floor to bounce on.

    The state stays where `surface(x) >= 0`, and `reset` refuses a start on the other side. The step
    is split within rounding short of the surface, and goes on from `to(x)`.

    Args:
        surface: `x -> number`, the event function or guard. It may be flat or curved.
        to: `x -> x`, the reset map. If it lands on or past a boundary, the episode ends there. If
            it lands across a `Switch`, the step goes on in that mode, with no crossing counted. If
            it lands past a `Jump`, it jumps again only if it heads further in, so two jumps can
            make a world that wraps round.

    Example:
        >>> floor = Jump(lambda x: x[0], to=lambda x: [x[0], -0.8 * x[1]])
    """

    surface: OfState
    to: OfState
