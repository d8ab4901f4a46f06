"""Stand-ins for numbers and arrays that record, through NumPy's protocols, what is done to them."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..graph import Node, node, number, where
from .ufuncs import UFUNCS, UntraceableError


class TooLargeError(Exception):
    """The function being traced has used up its allowance of operations."""


class _Allowance(threading.local):
    left = math.inf


_allowance = _Allowance()


@contextmanager
def allowing(operations: int) -> Iterator[None]:
    """Stop this thread's tracing as soon as it has recorded so many."""
    _allowance.left = operations
    try:
        yield
    finally:
        _allowance.left = math.inf


def elementwise(function: Callable[..., Node], *operands: Any) -> Any:
    return traced(_as_ufunc(function, len(operands))(*map(plain, operands)))


def _as_ufunc(function: Callable[..., Node], arity: int) -> Any:
    def on_symbols(*elements: Any) -> Symbol:
        return Symbol(function(*map(as_node, elements)))

    return np.frompyfunc(on_symbols, arity, 1, identity=None)


def plain(value: Any) -> Any:
    """An ordinary object array, on which NumPy does not call back."""
    return np.asanyarray(value, dtype=object).view(np.ndarray)


def recording(value: Any) -> Any:
    """`value` as an array that records, with no axis for a scalar."""
    return plain(value).view(SymbolArray)


def as_node(element: Any) -> Node:
    if isinstance(element, np.ndarray):
        element = element.item()
    return element.node if isinstance(element, Symbol) else node(element)


def traced(value: Any) -> Any:
    """`value` with any object array turned into one that keeps recording."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(SymbolArray) if value.ndim else value.item()
    return value


def with_room_for_symbols(value: Any) -> Any:
    """`value`, with an array of floats turned into one that symbols can be assigned to."""
    is_floats = isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim
    return recording(value) if is_floats else traced(value)


def holds_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_symbols, value.flat))
    if isinstance(value, list | tuple):
        return any(map(holds_symbols, value))
    return isinstance(value, Symbol)


def _on_numbers(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """Arrays that have room for symbols but hold none can do all that NumPy's can."""
    args = [np.array(arg.tolist()) if isinstance(arg, SymbolArray) else arg for arg in args]
    return with_room_for_symbols(function(*args, **kwargs))


def _sum_or_either(a: Node, b: Node) -> Node:
    return a | b if a.is_condition and b.is_condition else a + b


def _recorded(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    if method == "reduce" and ufunc.identity is not None:
        options.setdefault("initial", ufunc.identity)
    if name == "add" and method == "__call__":  # True + True is True, though their sum() is 2
        ufunc = _as_ufunc(_sum_or_either, 2)
    elif name in UFUNCS:
        ufunc = _as_ufunc(UFUNCS[name], ufunc.nin)
    elif ufunc.signature is None and not name.endswith("(vectorized)"):  # not matmul or its kin
        raise UntraceableError(f"{name} is not supported: write it with arithmetic and np.where")
    operands = list(map(plain, inputs))
    if method == "at":
        operands[1] = inputs[1]  # the indices
    return traced(getattr(ufunc, method)(*operands, **options))


class _Recording:
    __array_priority__ = 1.0  # so that `matrix.dot(x)` keeps recording

    # NumPy's own give an object array's parts in ways that change from version to version.
    @property
    def real(self) -> Any:
        return self

    @property
    def imag(self) -> Any:
        return traced(recording(np.zeros(plain(self).shape)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc.__name__ == "divmod":
            return np.floor_divide(*inputs), np.remainder(*inputs)
        [out] = options.pop("out", [None])
        options.pop("dtype", None)
        mask = options.pop("where", True) if method == "__call__" else True
        if holds_symbols(inputs) or method == "at":
            value = _recorded(ufunc, method, inputs, options)
        else:
            value = _on_numbers(getattr(ufunc, method), inputs, options)
        if mask is not True and out is not None:
            value = elementwise(where, mask, value, out)
        if isinstance(out, np.ndarray) and (out.dtype == object or not holds_symbols(value)):
            out[...] = value
            return out
        return value  # floats have no room for it, but `floats += x` binds the name to this

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        from .functions import FUNCTIONS

        name = f"{function.__module__}.{function.__name__}".replace("numpy", "np", 1)
        try:
            if name in FUNCTIONS:
                return FUNCTIONS[name](*args, **kwargs)
            args = tuple(recording(arg) if isinstance(arg, Symbol) else arg for arg in args)
            return traced(np.ndarray.__array_function__(plain(0), function, (), args, kwargs))
        except TypeError as error:
            if not holds_symbols([args, *kwargs.values()]):
                return _on_numbers(function, args, kwargs)
            if isinstance(error, UntraceableError):
                raise
            raise UntraceableError(
                f"{name} is not supported with these arguments: write it with arithmetic, "
                "np.where and np.linalg.solve"
            ) from error


@Real.register
class Symbol(_Recording, NDArrayOperatorsMixin):
    """A number that is not known yet."""

    def __init__(self, recorded: Node) -> None:
        self.node = recorded
        _allowance.left -= 1
        if _allowance.left < 0:
            raise TooLargeError

    def __bool__(self) -> NoReturn:
        raise UntraceableError(
            "`if`, `and`, `or`, `max` and `min` need the state's value. Write "
            "np.where(x[0] > 0, a, b), `&`, `|`, np.maximum or np.minimum instead"
        )

    def __float__(self) -> NoReturn:
        raise UntraceableError(
            "math.sin, float() and arrays of floats need the state's value. Write np.sin and the "
            "other NumPy functions instead, leave float() out, and make an array that you assign "
            "to inside the function, with np.array or np.zeros"
        )

    def __index__(self) -> NoReturn:
        raise UntraceableError(
            "int() and indices need the state's value. Write np.floor instead, and look up "
            "tables with np.interp, np.take or np.select"
        )

    __int__ = __index__

    def __round__(self, decimals: int = 0) -> Any:
        return recording(self).round(decimals)

    def __repr__(self) -> str:
        return "<symbol>"

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Symbol:
        return self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in UFUNCS:  # on a list or a plain object array, np.sin calls each element's .sin()
            return partial(getattr(np, name), self)
        return getattr(recording(self), name)


class SymbolArray(_Recording, np.ndarray[Any, Any]):  # type: ignore[override]
    """An array of numbers that are not known yet."""

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        kind = np.dtype(dtype).kind
        if not holds_symbols(self):
            return _on_numbers(np.ndarray.astype, [self, dtype], {})
        if kind == "b":
            return self != 0
        return np.trunc(self) if kind in "iu" else elementwise(number, self)

    def round(self, decimals: Any = 0, out: None = None) -> Any:  # type: ignore[override]
        return np.rint(self * 10.0**decimals) / 10.0**decimals

    def __getitem__(self, key: Any) -> Any:
        if holds_symbols(key):
            raise UntraceableError(
                "which entries x[x > 0] picks depends on the state's value. Write "
                "np.where(x > 0, x, 0) instead"
            )
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if not holds_symbols(key):
            super().__setitem__(key, value)
        elif isinstance(key, SymbolArray) and key.shape == self.shape and np.ndim(value) == 0:
            self[...] = elementwise(where, key, value, self)
        else:
            raise UntraceableError(
                "a mask can assign only one number to an array of its own shape. Write "
                "x = np.where(x > 0, new, x) instead"
            )
