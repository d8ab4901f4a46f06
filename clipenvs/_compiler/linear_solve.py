"""X with A X = B, as one operation. Its derivatives are more solves, whatever way it is run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .graph import ZERO, Node, call
from .slopes import Compound, Tangent


@dataclass(frozen=True)
class LinearSolve(Compound):
    """Its arguments are the entries of A and then of B, and its results those of X, by rows."""

    size: int
    columns: int

    @property
    def work(self) -> int:
        return self.size**3

    def __call__(self, args: Sequence[Node]) -> list[Node]:
        return call(self, args, self.size * self.columns)

    def push_forward(self, args: Sequence[Node], tangents: Sequence[Tangent]) -> list[Tangent]:
        """A dX = dB - dA X, for all directions in one solve."""
        (a, _), x = self._split(args), self._table(self(args))
        directions = sorted({d for tangent in tangents for d in tangent})
        changes = [self._split([each.get(d, ZERO) for each in tangents]) for d in directions]
        rates = _solved(a, np.hstack([db - da @ x for da, db in changes]))
        by_direction = [each.ravel() for each in np.hsplit(rates, len(directions))]
        return [
            dict(zip(directions, entry, strict=True)) for entry in zip(*by_direction, strict=True)
        ]

    def pull_back(
        self, args: Sequence[Node], cotangents: Sequence[Node], are_wanted: Sequence[bool]
    ) -> list[Node]:
        """A' by_B = by_X, and by_A = -by_B X'."""
        (a, _), x = self._split(args), self._table(self(args))
        by_b = _solved(a.T, self._table([*cotangents, *[ZERO] * (x.size - len(cotangents))]))
        return [*(-by_b @ x.T).flat, *by_b.flat]

    def on_numbers(self, *args: Any) -> Any:
        """With NumPy, for floats or for arrays of one shape. A singular matrix gives NaN."""
        entries = np.array(args if {*map(type, args)} == {float} else np.broadcast_arrays(*args)).T
        batch, split = entries.shape[:-1], self.size**2
        a = entries[..., :split].reshape(*batch, self.size, self.size)
        b = entries[..., split:].reshape(*batch, self.size, self.columns)
        try:
            return np.linalg.solve(a, b).reshape(*batch, -1).T
        except np.linalg.LinAlgError:
            if batch:
                return np.array([self.on_numbers(*row) for row in entries]).T
            return np.full(b.size, np.nan)

    def _split(self, args: Sequence[Node]) -> tuple[Any, Any]:
        return self._table(args[: self.size**2]), self._table(args[self.size**2 :])

    def _table(self, entries: Sequence[Node]) -> Any:
        return np.array(entries, dtype=object).reshape(self.size, -1)


def _solved(a: Any, b: Any) -> Any:
    return np.array(LinearSolve(*b.shape)([*a.flat, *b.flat]), dtype=object).reshape(b.shape)
