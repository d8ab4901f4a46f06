"""A System's constraints as a learner sees them."""

from typing import NamedTuple

import numpy as np

from .._checks import Array, Mask
from .._compiler.loops import Rows, call, compiled
from .._dynamics.constraint_rows import Chance, Constraints, Row
from .._envs.penalty_graph import sides_of


class Limits(NamedTuple):
    """The arrays have an entry for each side of a bound, those of the path first.

    A side's residual is in units of its scale. It is at most 0 where an inequality holds.
    """

    names: tuple[str, ...]  # of all the constraints, in the user's order
    owners: tuple[str, ...]  # the constraint of each side
    scales: Array
    tolerances: Array
    is_path: Mask
    is_equality: Mask
    chances: tuple[Chance, ...]

    @classmethod
    def of(cls, constraints: Constraints) -> "Limits":
        sides = sides_of(constraints)
        return cls(
            names=constraints.names,
            owners=tuple(side.row.name for side in sides),
            scales=np.array([side.row.scale for side in sides]),
            tolerances=np.array([side.row.tolerance for side in sides]),
            is_path=np.array([side.is_path for side in sides], bool),
            is_equality=np.array([side.is_equality for side in sides], bool),
            chances=constraints.chances,
        )

    def excesses(self, residuals: Array) -> Array:
        """How far each side is broken, in units of its scale."""
        return np.where(self.is_equality, abs(residuals), np.maximum(residuals, 0.0))

    def violations(self, residuals: Array, boundaries: Array) -> dict[str, Array]:
        """Each episode's, by name and in the user's units. A chance's is 1 for an end there."""
        amounts, owners = self.excesses(residuals) * self.scales, np.array(self.owners)
        found = {name: amounts[:, owners == name].max(axis=1) for name in set(self.owners)}
        found |= {each.name: (boundaries == each.boundary) * 1.0 for each in self.chances}
        return {name: found.get(name, np.zeros(len(boundaries))) for name in self.names}


NO_LIMITS = Limits.of(Constraints())


class Reading(NamedTuple):
    """A constraint's row along one episode."""

    row: Row
    is_path: bool
    values: Array  # at each time


class Penalties(NamedTuple):
    address: int = 0  # of a C function (step, [*shifts, *weights], result)
    path_sides: int = 0
    sides: int = 0


@compiled
def read_penalty(penalties: Penalties, step: Rows, multipliers: Rows, result: Rows) -> None:
    """Fill in `result`: the step's penalty, each side's residual, and the penalty's gradient by the
    next observation, by the observation and by the action. See `penalty_programs`."""
    call(penalties.address, step, multipliers, result)
