"""The NumPy functions whose own code needs actual numbers, written again without branches."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..graph import where
from ..linear_solve import LinearSolve
from . import look_ups
from .arrays import Symbol, as_node, elementwise, plain, recording
from .ufuncs import UntraceableError

LARGEST_MATRIX = 64
LARGEST_DETERMINANT = 12  # its work doubles with each row
_LARGEST_WRITTEN_OUT = 3  # so few rows take less time to eliminate than to hand to a routine


def _where(test: Any, *branches: Any) -> Any:
    if len(branches) != 2:
        raise UntraceableError("np.where needs all three arguments, as in np.where(x > 0, x, 0)")
    return elementwise(where, test, *branches)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(test, choice, default)
    return default


def _sort(a: Any, axis: int = -1) -> Any:
    rows = list(np.moveaxis(recording(a), axis, 0))
    for end in range(1, len(rows)):
        for i in range(end, 0, -1):
            rows[i - 1], rows[i] = _swapped(rows[i] < rows[i - 1], rows[i - 1], rows[i])
    return np.moveaxis(recording(rows), 0, axis)


def _swapped(test: Any, a: Any, b: Any) -> tuple[Any, Any]:
    return _where(test, b, a), _where(test, a, b)


def _nan_to_num(x: Any, *, nan: float = 0.0) -> Any:
    return _where(np.isnan(x), nan, np.clip(x, np.finfo(float).min, np.finfo(float).max))


def _empty_like(prototype: Any, dtype: Any = None, *_: Any, shape: Any = None, **__: Any) -> Any:
    shape = prototype.shape if shape is None else shape
    is_floats = dtype is None or np.dtype(dtype).kind in "fO"
    return recording(np.zeros(shape)) if is_floats else np.zeros(shape, dtype)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, over = recording(x), {"axis": axis, "keepdims": keepdims}
    if ord is None or ord == "fro":
        return np.sqrt(np.sum(x * x, **over))
    if (x.ndim > 1 and not isinstance(axis, int)) or isinstance(ord, str) or ord == 0:
        raise UntraceableError("np.linalg.norm takes `ord` only for vectors, and not 0")
    if np.isinf(ord):
        return np.max(abs(x), **over) if ord > 0 else np.min(abs(x), **over)
    return np.sum(abs(x) ** ord, **over) ** (1 / ord)


def _square(matrix: Any, most_rows: int = LARGEST_MATRIX) -> Any:
    a = plain(matrix)
    if a.ndim != 2 or a.shape[0] != a.shape[1] or len(a) > most_rows:
        raise UntraceableError(
            f"np.linalg takes one square matrix of at most {most_rows} rows, got shape {a.shape}"
        )
    return a


def _solve(a: Any, b: Any) -> Any:
    a, b = _square(a), plain(b)
    size = len(a)
    if b.shape[:1] != (size,):
        raise UntraceableError(f"np.linalg.solve got shapes {a.shape} and {b.shape}")
    if size <= _LARGEST_WRITTEN_OUT:
        return _eliminated(a, b)
    found = LinearSolve(size, b.size // size)([as_node(each) for each in (*a.flat, *b.flat)])
    return recording(list(map(Symbol, found))).reshape(b.shape)


def _eliminated(a: Any, b: Any) -> Any:
    """Gauss-Jordan elimination with partial pivoting."""
    size = len(a)
    rows = list(recording(np.column_stack([a, b])) * 1.0)
    for k in range(size):
        for i in range(k + 1, size):
            rows[k], rows[i] = _swapped(abs(rows[i][k]) > abs(rows[k][k]), rows[k], rows[i])
        pivot = rows[k] / rows[k][k]
        rows = [pivot if i == k else row - row[k] * pivot for i, row in enumerate(rows)]
    return recording(plain(rows)[:, size:].reshape(b.shape))


def _det(matrix: Any) -> Any:
    """By minors: with no division, the derivative is right at a singular matrix too."""
    a = _square(matrix, LARGEST_DETERMINANT)

    @cache
    def minor(columns: tuple[int, ...]) -> Any:
        if not columns:
            return 1.0
        return sum(
            (-1) ** k * a[-len(columns), column] * minor(columns[:k] + columns[k + 1 :])
            for k, column in enumerate(columns)
        )

    return minor(tuple(range(len(a))))


def _cholesky(matrix: Any) -> Any:
    a = _square(matrix)
    lower = recording(np.zeros(a.shape))
    for i, j in zip(*np.tril_indices(len(a)), strict=True):
        rest = a[i, j] - np.sum(lower[i, :j] * lower[j, :j])
        lower[i, j] = np.sqrt(rest) if i == j else rest / lower[j, j]
    return lower


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "np.where": _where,
    "np.select": _select,
    "np.interp": look_ups.interp,
    "np.searchsorted": look_ups.searchsorted,
    "np.digitize": look_ups.digitize,
    "np.take": look_ups.take,
    "np.sort": _sort,
    "np.nan_to_num": _nan_to_num,
    "np.empty_like": _empty_like,
    "np.count_nonzero": lambda a, axis=None: np.sum(recording(a) != 0, axis=axis),
    "np.linspace": lambda start, stop, num=50: start + np.linspace(0, 1, num) * (stop - start),
    "np.linalg.norm": _norm,
    "np.linalg.vector_norm": lambda x, ord=2: _norm(np.ravel(x), ord),
    "np.linalg.solve": _solve,
    "np.linalg.inv": lambda a: _solve(a, np.identity(len(a))),
    "np.linalg.det": _det,
    "np.linalg.cholesky": _cholesky,
}
