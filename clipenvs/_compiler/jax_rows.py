"""Issues a graph's scalar operations to JAX, many at a time where it can.

XLA's time to compile grows with the number of operations, and a large System has thousands. So like
operations that do not wait on each other are issued as one, on the rows of a matrix.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, count, pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

REDUCTIONS = {"add": "sum", "logical_or": "any"}
FEWEST_TOGETHER = 12  # fewer are cheaper one by one than gathered into a matrix


@dataclass(eq=False)
class Value:
    """A constant, an array over the lanes or a row of a matrix of them, once it has been issued."""

    array: Any = None
    row: int | None = None
    depth: int = 0  # the longest chain of operations that it still waits for

    @property
    def source(self) -> int | None:
        """The same for all rows of one matrix, and None for a constant."""
        return None if isinstance(self.array, np.generic) else id(self.array)

    def follows(self, other: Value) -> bool:
        return self.source == other.source and (other.row is None or self.row == other.row + 1)

    def alone(self) -> Any:
        if self.row is None:
            return self.array
        return lax.index_in_dim(self.array, self.row, keepdims=False)


def rows_of(matrix: jax.Array) -> list[Value]:
    return [Value(matrix, row) for row in range(len(matrix))]


class Queue:
    """Operations wait here until some of their results are needed as a matrix."""

    def __init__(self, like: jax.Array) -> None:
        self._like = like  # has a number for each lane, and is sharded as they are
        self._waiting: dict[tuple[int, str, bool], list[list[Value]]] = defaultdict(list)

    def add(self, op: str, args: Sequence[Value], is_condition: bool) -> Value:
        """`op` names a function of `jax.numpy`. A reduction is over its arguments."""
        result = Value(depth=1 + max(arg.depth for arg in args))
        self._waiting[result.depth, op, is_condition].append([result, *args])
        return result

    def matrix(self, values: Sequence[Value]) -> jax.Array:
        """These values as rows. All that waits is issued first, so none can stray into a loop."""
        waiting, self._waiting = self._waiting, defaultdict(list)
        for (_, op, _), group in sorted(waiting.items()):
            self._issue(op, group)
        return self._gathered(values)

    def _issue(self, op: str, group: list[list[Value]]) -> None:
        function = getattr(jnp, op)
        if op in REDUCTIONS.values():
            for result, *terms in group:
                result.array, result.depth = function(self._gathered(terms), axis=0), 0
            return
        results, *operands = zip(*group, strict=True)
        sources = max(len({each.source for each in operand}) for operand in operands)
        if len(group) >= max(FEWEST_TOGETHER, 3 * sources):
            matrix = function(*map(self._gathered, operands))
            for row, result in enumerate(results):
                result.array, result.row, result.depth = matrix, row, 0
        else:
            for result, *args in group:
                result.array, result.depth = function(*(arg.alone() for arg in args)), 0

    def _gathered(self, values: Sequence[Value]) -> jax.Array:
        runs = [[values[0]]]
        for before, value in pairwise(values):
            if value.follows(before):
                runs[-1].append(value)
            else:
                runs.append([value])
        sources = {each.source: each for each in values if each.source is not None}
        if len(runs) <= 2 * len(sources) + 2:
            return jnp.concatenate([self._run(run) for run in runs])
        parts = [self._run([v]) if v.row is None else v.array for v in sources.values()]
        starts = dict(zip([*sources, None], accumulate(map(len, parts), initial=0), strict=True))
        if constants := [each for each in values if each.source is None]:
            parts.append(self._run(constants))
        spare = count(starts[None])
        rows = [
            next(spare) if v.source is None else starts[v.source] + (v.row or 0) for v in values
        ]
        return jnp.concatenate(parts)[np.array(rows)]

    def _run(self, values: Sequence[Value]) -> jax.Array:
        """Constants, or rows that lie together, or one array again and again."""
        first = values[0]
        if first.row is not None:
            return lax.slice_in_dim(first.array, first.row, first.row + len(values))
        spread = jnp.zeros_like(self._like, first.array.dtype)[None]
        if first.source is None:
            return spread + np.array([each.array for each in values])[:, None]
        whole = first.array[None] if first.array.ndim else spread + first.array
        return jnp.repeat(whole, len(values), axis=0) if len(values) > 1 else whole
