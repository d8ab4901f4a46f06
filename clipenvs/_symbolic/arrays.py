"""Stand-ins for numbers and arrays that record, through NumPy's protocols, what is done to them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .graph import Node, node, where
from .ufuncs import UFUNCS

LARGEST_MATRIX = 12


class UntraceableError(TypeError):
    """The function did something that has no meaning without actual numbers."""


def _elementwise(function: Callable[..., Node], arity: int) -> np.ufunc:
    def on_symbols(*elements: Any) -> Symbol:
        return Symbol(function(*map(as_node, elements)))

    return np.frompyfunc(on_symbols, arity, 1, identity=None)


def _plain(value: Any) -> Any:
    """An ordinary object array, on which NumPy does not call back."""
    return np.asanyarray(value, dtype=object).view(np.ndarray)


def as_node(element: Any) -> Node:
    if isinstance(element, np.ndarray):
        element = element.item()
    return element.node if isinstance(element, Symbol) else node(element)


def traced(value: Any) -> Any:
    """`value` with any object array turned into one that keeps recording."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(SymbolArray) if value.ndim else value.item()
    return value


class _Recording:
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        [out] = options.pop("out", [None])
        options.pop("dtype", None)
        if options.get("where") is True:
            del options["where"]
        if ufunc.__name__ in UFUNCS:
            ufunc = _elementwise(UFUNCS[ufunc.__name__], ufunc.nin)
        elif ufunc.signature is None:  # matmul and its kin need only + and *
            raise UntraceableError(
                f"np.{ufunc.__name__} is not supported: write it with arithmetic and np.where"
            )
        value = traced(getattr(ufunc, method)(*map(_plain, inputs), **options))
        if isinstance(out, np.ndarray):
            out[...] = value
            return out
        return value

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if (name := function.__name__) in FUNCTIONS:
            return FUNCTIONS[name](*args, **kwargs)
        args = [_plain(arg).view(SymbolArray) if isinstance(arg, Symbol) else arg for arg in args]
        return traced(np.ndarray.__array_function__(_plain(0), function, (), tuple(args), kwargs))


class Symbol(_Recording, NDArrayOperatorsMixin):
    """A number that is not known yet."""

    shape, ndim, size = (), 0, 1

    def __init__(self, recorded: Node) -> None:
        self.node = recorded

    def __bool__(self) -> NoReturn:
        raise UntraceableError(
            "`if`, `and`, `or`, `max` and `min` need the state's value. Write "
            "np.where(x[0] > 0, a, b), `&`, `|`, np.maximum or np.minimum instead"
        )

    def __float__(self) -> NoReturn:
        raise UntraceableError(
            "math.sin, float() and the like need the state's value. Write np.sin and the "
            "other NumPy functions instead, and build arrays with np.array([...])"
        )

    __index__ = __int__ = __round__ = __float__

    def __getattr__(self, name: str) -> Any:
        # On a list or a plain object array, np.sin calls each element's .sin().
        if name in UFUNCS:
            return partial(getattr(np, name), self)
        raise AttributeError(f"a traced number has no attribute {name!r}")


class SymbolArray(_Recording, np.ndarray[Any, Any]):
    """An array of numbers that are not known yet."""

    def astype(self, *args: Any, **kwargs: Any) -> Any:
        return self * 1.0


def _where(test: Any, if_true: Any, if_false: Any) -> Any:
    return traced(_elementwise(where, 3)(_plain(test), _plain(if_true), _plain(if_false)))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = _plain(x).view(SymbolArray)
    if ord is None:
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if (x.ndim > 1 and not isinstance(axis, int)) or isinstance(ord, str) or ord <= 0:
        raise UntraceableError("np.linalg.norm takes `ord` only for vectors, and only above 0")
    if ord == np.inf:
        return np.max(abs(x), axis=axis, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims) ** (1 / ord)


def _solve(a: Any, b: Any) -> Any:
    """Gauss-Jordan elimination with partial pivoting."""
    a, b = _plain(a), _plain(b)
    size = len(a)
    if a.shape != (size, size) or len(b) != size or size > LARGEST_MATRIX:
        raise UntraceableError(
            f"np.linalg.solve takes one square matrix of at most {LARGEST_MATRIX} rows and a "
            f"right side as long, got shapes {a.shape} and {b.shape}"
        )
    rows = list(traced(np.column_stack([a, b])) * 1.0)
    for k in range(size):
        for i in range(k + 1, size):
            swap = abs(rows[i][k]) > abs(rows[k][k])
            rows[k], rows[i] = _where(swap, rows[i], rows[k]), _where(swap, rows[k], rows[i])
        pivot = rows[k] / rows[k][k]
        rows = [pivot if i == k else row - row[k] * pivot for i, row in enumerate(rows)]
    return traced(_plain(rows)[:, size:].reshape(b.shape))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": _where,
    "norm": _norm,
    "solve": _solve,
    "inv": lambda a: _solve(a, np.identity(len(a))),
}
