"""Tables of constants: a binary search in one, and a row read from one. Both are stepwise."""

import hashlib
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .graph import ZERO, Node, apply, call, equal, where
from .slopes import Compound, Tangent


@dataclass(frozen=True, repr=False)
class Table(Compound):
    """It takes one argument, and has a result for each column."""

    data: bytes  # float64, by rows
    columns: int

    @property
    def rows(self) -> Array:
        return np.frombuffer(self.data).reshape(-1, self.columns)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({hashlib.sha256(self.data).hexdigest()}, {self.columns})"

    def __call__(self, args: Sequence[Node]) -> list[Node]:
        return call(self, args, self.columns)

    def push_forward(self, args: Sequence[Node], tangents: Sequence[Tangent]) -> list[Tangent]:
        return [{} for _ in range(self.columns)]

    def pull_back(
        self, args: Sequence[Node], cotangents: Sequence[Node], are_wanted: Sequence[bool]
    ) -> list[Node]:
        return [ZERO]


class Search(Table):
    """How many entries of its one sorted column are not above the argument. For a NaN, all."""

    @property
    def work(self) -> int:
        return 3 * len(self.rows).bit_length()

    def on_numbers(self, x: Any) -> list[Any]:
        return [np.searchsorted(self.rows[:, 0], x, side="right") * 1.0]

    def on_floats(self) -> Callable[[float], Sequence[float]]:
        entries = self.rows[:, 0].tolist()
        return lambda x: (float(bisect_right(entries, x)),)


class Row(Table):
    """The row with this index. Only the functions below make one, and keep its index in range."""

    @property
    def work(self) -> int:
        return self.columns

    def on_numbers(self, index: Any) -> Array:
        return self.rows.T[:, np.asarray(index, np.intp)]

    def on_floats(self) -> Callable[[float], Sequence[float]]:
        rows = self.rows.tolist()
        return lambda index: rows[int(index)]


def count_up_to(entries: Array, x: Node) -> Node:
    """How many of the sorted entries are at most `x`."""
    return Search(entries.tobytes(), 1)([x])[0]


def row_for(entries: Array, rows: Array, x: Node) -> list[Node]:
    """`rows[count_up_to(entries, x)]`, of a table with one row more than there are entries."""
    return Row(rows.tobytes(), rows.size // (len(entries) + 1))([count_up_to(entries, x)])


def row_at(rows: Array, index: Node) -> list[Node]:
    """`rows[index]`. It is NaN where NumPy would refuse the index."""
    index = where(index < 0, index + len(rows), index)
    is_valid = (index >= 0) & (index < len(rows)) & equal(index, apply("floor", index))
    padded = np.vstack([rows, np.full(rows.shape[1], np.nan)])
    return Row(padded.tobytes(), rows.shape[1])([where(is_valid, index, len(rows))])


def is_search(of: Node) -> bool:
    """Whether this is the result of one."""
    return of.op == "result" and isinstance(of.args[0].value, Search)
