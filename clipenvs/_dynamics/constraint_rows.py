"""A System's constraints once traced: plain data, with a row for each number that is bounded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from math import inf
from typing import NamedTuple

from .._compiler.graph import ZERO, Node, any_of, equal, maximum, number, total, where
from .._compiler.tracing.trace import Traced

_NOTHING = Traced((), (), ())


class Row(NamedTuple):
    name: str  # of its constraint, which a vector's rows share
    lower: float  # or -inf
    upper: float  # or inf. An equality has lower == upper
    scale: float  # NaN until it is measured, if it was not given
    tolerance: float  # a share of the scale

    def violation(self, value: Node) -> Node:
        """How far `value` is outside the bounds. It is NaN if that is."""
        under = ZERO if self.lower == -inf else maximum(self.lower - value, 0.0)
        return under + (ZERO if self.upper == inf else maximum(value - self.upper, 0.0))


class Chance(NamedTuple):
    name: str
    boundary: int
    upper: float


@dataclass(frozen=True)
class Constraints:
    names: tuple[str, ...] = ()  # in the user's order
    path: Traced = _NOTHING  # of the state and the physical action, with an output for each row
    path_rows: tuple[Row, ...] = ()
    end: Traced = _NOTHING  # of the state
    end_rows: tuple[Row, ...] = ()
    end_boundaries: tuple[int, ...] = ()  # on which `end` is read: the goals and the end time
    chances: tuple[Chance, ...] = ()

    def violations(
        self, start: Sequence[Node], u: Sequence[Node], end: Sequence[Node], boundary: Node
    ) -> list[Node]:
        """Of one step: the worst row of each constraint, and then the scaled sum of all rows."""
        is_read = any_of(equal(boundary, index) for index in self.end_boundaries)
        found = [
            (row.name, row.scale, _worse(row.violation(before), row.violation(after)))
            for row, before, after in zip(
                self.path_rows, self.path(start, u), self.path(end, u), strict=True
            )
        ]
        found += [
            (row.name, row.scale, where(is_read, row.violation(value), 0.0))
            for row, value in zip(self.end_rows, self.end(end), strict=True)
        ]
        found += [(name, 1.0, number(equal(boundary, index))) for name, index, _ in self.chances]
        rows: dict[str, list[Node]] = {name: [] for name in self.names}
        for name, _, violation in found:
            rows[name].append(violation)
        worst = [reduce(_worse, each) for each in rows.values()]
        return [*worst, total(violation / scale for _, scale, violation in found)]


def _worse(a: Node, b: Node) -> Node:
    """The larger, or a NaN if either is one."""
    return where(equal(b, b), maximum(a, b), b)
