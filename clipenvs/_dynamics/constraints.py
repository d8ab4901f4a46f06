"""What a solution must satisfy besides costing little, as the user states it."""

from __future__ import annotations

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
    """A limit on the state or the action that holds all along an episode.

    It is read at both ends of every step, with that step's saturated action, and nowhere between.
    Breaking it neither ends the episode nor changes the reward.

    Args:
        function: `(x, u) -> a number or a vector`, which may also take the parameters `p`. Return
            the quantity itself, such as `x[0]`, and not `x[0] < 1`.
        lower: The least value. Like the next three, it is a number, or one for each entry of a
            vector, where an infinite bound is no bound.
        upper: The greatest value.
        equals: The value, in place of `lower` and `upper`.
        scale: The function's natural size, by which a violation is divided. By default it is
            measured, as the notes say.
        tolerance: It counts as met while its violation is within `tolerance * scale`.

    Raises:
        TypeError: If `function` cannot be called.
        ValueError: If there is no bound, or no value is within the bounds.

    Notes:
        A scale is measured once for a System, whatever its parameters are later set to, from 16
        seeded episodes of up to 2,000 steps under constant actions. It is the least of the typical
        distance from the bound (the median along an episode, then the lower quartile over
        episodes), that distance at the start, the bound itself, and half the gap between two
        bounds. A size under a fiftieth of the first is taken for a zero and left out. If none is
        left, the scale is 1.

    Example:
        >>> speed_limit = PathConstraint(lambda x, u: x[1], lower=-2, upper=2)
    """

    function: OfStateAndAction


@dataclass(frozen=True, eq=False)
class EndConstraint(_Bounded):
    """A terminal constraint: a condition on the state where an episode ends.

    It is read on a `goal` or at the `end_time`, so the System needs one of the two. An episode that
    ends elsewhere is not read, and an agent counts it as a failure.

    Args:
        function: `x -> a number or a vector`, which may also take the parameters `p`.
        lower: The least value. Like the next three, it is a number, or one for each entry of a
            vector, where an infinite bound is no bound.
        upper: The greatest value.
        equals: The value, in place of `lower` and `upper`.
        scale: The function's natural size. By default it is measured, as for a `PathConstraint`.
        tolerance: It counts as met while its violation is within `tolerance * scale`.

    Raises:
        TypeError: If `function` cannot be called.
        ValueError: If there is no bound, or no value is within the bounds.

    Example:
        >>> parked = EndConstraint(lambda x: x, equals=[1, 0], scale=[1, 0.5])
    """

    function: OfState


@dataclass(frozen=True)
class ChanceConstraint:
    """A limit on the share of episodes that end on a boundary: the probability of failure.

    An agent judges it on `100 / upper` validation episodes, and on at most 131,072. That measures
    the share to about a tenth of the limit, for limits down to 0.001.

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
