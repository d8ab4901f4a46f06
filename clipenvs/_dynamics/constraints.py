"""What a solution must satisfy besides costing little, as the user states it."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .surfaces import OfState, OfStateAndAction


@dataclass(frozen=True, eq=False)
class _Bounded:
    function: Any
    _: KW_ONLY
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    equals: ArrayLike | None = None
    scale: ArrayLike | None = None
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        kind = type(self).__name__
        if not callable(self.function):
            raise TypeError(f"{kind} takes a function first, got {self.function!r}")
        if (self.equals is None) == (self.lower is None and self.upper is None):
            raise ValueError(f"{kind} takes lower, upper or both, or else equals")
        given = {
            name: _vector(f"{name} of {kind}", value)
            for name in ("lower", "upper", "equals", "scale")
            if (value := getattr(self, name)) is not None
        }
        if len({each.shape for each in given.values() if each.ndim}) > 1:
            sizes = ", ".join(f"{each.size} in {name}" for name, each in given.items() if each.ndim)
            raise ValueError(f"the vectors of a {kind} must have one length, got {sizes}")
        lower = given.get("equals", given.get("lower", np.array(-math.inf)))
        upper = given.get("equals", given.get("upper", np.array(math.inf)))
        if not ((lower <= upper) & (lower < math.inf) & (upper > -math.inf)).all():
            raise ValueError(
                f"no value is within this {kind}: it needs lower <= upper, or a finite equals, "
                f"got from {lower.tolist()} to {upper.tolist()}"
            )
        for scale in np.ravel(given.get("scale", [])).tolist():
            checks.number(f"scale of {kind}", scale, above=0)
        kept = {name: tuple(v.tolist()) if v.ndim else v.item() for name, v in given.items()}
        vars(self).update(kept, tolerance=checks.number("tolerance", self.tolerance, above=0))


@dataclass(frozen=True, eq=False)
class PathConstraint(_Bounded):
    """A limit that holds all along an episode. Breaking it neither ends the episode nor costs.

    It is read at both ends of every step, with that step's saturated action.

    Args:
        function: `(x, u) -> a number or a vector`, which may also take the parameters `p`.
        lower: The least value. Like the next three, it is a number, or one for each entry of a
            vector, where an infinite bound is no bound.
        upper: The greatest value.
        equals: The value, in place of `lower` and `upper`.
        scale: The function's natural size, by which a violation is divided. By default it is
            measured from 16 episodes under constant actions.
        tolerance: It counts as met while its violation is within `tolerance * scale`.

    Raises:
        TypeError: If `function` is none.
        ValueError: If there is no bound, or no value is within the bounds.

    Example:
        >>> speed_limit = PathConstraint(lambda x, u: x[1], lower=-2, upper=2)
    """

    function: OfStateAndAction


@dataclass(frozen=True, eq=False)
class EndConstraint(_Bounded):
    """A condition on the state where an episode ends on a goal, or at its end time.

    Args:
        function: `x -> a number or a vector`, which may also take the parameters `p`.
        lower: The least value. Like the next three, it is a number, or one for each entry of a
            vector, where an infinite bound is no bound.
        upper: The greatest value.
        equals: The value, in place of `lower` and `upper`.
        scale: The function's natural size, by which a violation is divided. By default it is
            measured from 16 episodes under constant actions.
        tolerance: It counts as met while its violation is within `tolerance * scale`.

    Raises:
        TypeError: If `function` is none.
        ValueError: If there is no bound, or no value is within the bounds.

    Example:
        >>> parked = EndConstraint(lambda x: x, equals=[1, 0], scale=[1, 0.5])
    """

    function: OfState


@dataclass(frozen=True)
class ChanceConstraint:
    """A limit on the share of episodes that end on a boundary.

    Args:
        boundary: The boundary's name.
        upper: The greatest share, from 0 to 1.

    Raises:
        TypeError: If `boundary` is not a name.
        ValueError: If `upper` is not a share.

    Example:
        >>> safe = ChanceConstraint("cliff", upper=0.01)
    """

    boundary: str
    upper: float

    def __post_init__(self) -> None:
        if not isinstance(self.boundary, str):
            raise TypeError(f"ChanceConstraint takes a boundary's name, got {self.boundary!r}")
        share = checks.number("upper of ChanceConstraint", self.upper, at_least=0, at_most=1)
        vars(self).update(upper=share)


Constraint = PathConstraint | EndConstraint | ChanceConstraint


def _vector(name: str, value: Any) -> checks.Array:
    array = checks.numbers(name, value)
    if array.ndim > 1 or not array.size or np.isnan(array).any():
        raise ValueError(f"{name} must be a number or a flat list of numbers, got {value!r}")
    return array
