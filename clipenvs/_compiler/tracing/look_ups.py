"""NumPy's look-ups in tables. In a table of constants they take a time of log n."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..._checks import Array
from ..graph import Node, equal, maximum, minimum, where
from ..tables import count_up_to, row_at, row_for
from .arrays import Symbol, as_node, elementwise, holds_symbols, plain, recording, traced
from .ufuncs import UntraceableError

_LONGEST_WRITTEN_OUT = 8  # so few points take less time to test one by one than to search


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = _constants(xp), _constants(fp)
    if len(xp) != len(fp):
        raise UntraceableError(f"np.interp got {len(xp)} points and {len(fp)} values")
    is_long = len(xp) > _LONGEST_WRITTEN_OUT
    if is_long and knots is not None and values is not None and _is_regular(knots, values):
        value = _searched(x, knots, values)
    else:
        value = _piece_by_piece(x, xp, fp)
    value = value if left is None else elementwise(where, x < xp[0], left, value)
    return value if right is None else elementwise(where, x > xp[-1], right, value)


def _is_regular(knots: Array, values: Array) -> bool:
    return bool(np.isfinite([knots, values]).all() and (np.diff(knots) >= 0).all())


def _searched(x: Any, knots: Array, values: Array) -> Any:
    widths = np.diff(knots)
    slopes = np.diff(values) / np.where(widths > 0, widths, 1)  # no search ends where there is none
    lines = np.column_stack([[knots[0], *knots], [values[0], *values], [0, *slopes, 0]])

    def at(x: Node) -> Node:
        x0, f0, slope = row_for(knots, lines, x)
        return f0 + slope * (minimum(maximum(x, knots[0]), knots[-1]) - x0)

    return elementwise(at, x)


def _piece_by_piece(x: Any, xp: Any, fp: Any) -> Any:
    value = elementwise(lambda x, first: where(equal(x, x), first, x), x, fp[0])
    for (x0, f0), (x1, f1) in pairwise(zip(xp, fp, strict=True)):
        with np.errstate(all="ignore"):  # a piece of no width is overwritten by the next
            slope = np.divide(f1 - f0, x1 - x0)
        value = elementwise(where, x >= x0, f0 + slope * (x - x0), value)
    return elementwise(where, x >= xp[-1], fp[-1], value)


def searchsorted(a: Any, v: Any, side: Any = "left") -> Any:
    entries = _constants(a)
    if entries is not None and not holds_symbols(v):
        return np.searchsorted(entries, np.array(plain(v), float), side)
    if entries is None or entries.ndim != 1 or not (entries[1:] >= entries[:-1]).all():
        raise UntraceableError("np.searchsorted and np.digitize take a rising list of constants")
    if side == "right":
        return elementwise(lambda x: count_up_to(entries, x), v)
    mirrored, size = -entries[::-1], len(entries)
    return elementwise(lambda x: size - where(equal(x, x), count_up_to(mirrored, -x), 0), v)


def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    if not holds_symbols([x, bins]):
        return np.digitize(np.array(plain(x), float), np.array(plain(bins), float), right)
    return searchsorted(bins, x, "left" if right else "right")


def take(a: Any, indices: Any, axis: int | None = None, **others: Any) -> Any:
    if not holds_symbols(indices):
        return traced(np.take(plain(a), indices, axis, **others))
    table = _constants(a)
    if table is None or axis not in (None, 0) or others:
        raise UntraceableError(
            "with an index that depends on the state, np.take needs a table of constants, no mode, "
            "and axis=None or 0"
        )
    table, indices = table.ravel() if axis is None else table, plain(indices)
    rows = table.reshape(len(table), -1)
    found = [list(map(Symbol, row_at(rows, as_node(index)))) for index in indices.flat]
    return traced(recording(found).reshape(indices.shape + table.shape[1:]))


def _constants(table: Any) -> Array | None:
    return None if holds_symbols(table) else np.array(plain(table), np.float64)
