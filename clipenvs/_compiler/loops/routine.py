"""Lets Python call compiled code."""

import ctypes
import struct
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from llvmlite import binding, ir

from ..native.cache import fingerprint
from ..native.machine_code import machine_code, new_function, new_module, optimised
from ..native.to_llvm import DOUBLE, INDEX
from .translator import inline
from .values import BYTE, View, widened

_ELEMENTS = {"float64": DOUBLE, "int64": INDEX, "bool": BYTE}
# The words of an ndarray and of a tuple, as their C interfaces lay them out. Reading them
# there takes a tenth of the time of asking for them in Python.
_DATA = object.__basicsize__ // 8
_SHAPE = _DATA + 2
_FIRST_ITEM = tuple.__basicsize__ // 8


class Routine:
    """A compiled function with its first arguments fixed. It releases the GIL.

    Args:
        label: What the user is told is being compiled, if that takes long.
        function: Marked `@compiled`. It returns an integer.
        *fixed: Numbers, C-ordered arrays, compiled functions, and tuples of these. A function is
            compiled in. The others are read at each call, so only their types decide the code.
        like: Examples of the other arguments, which are integers, arrays and tuples of arrays.
        unrolls: Whether LLVM unrolls and vectorises loops, which can treble its time.
    """

    def __init__(
        self,
        label: str,
        function: Callable[..., int],
        *fixed: Any,
        like: Sequence[Any],
        unrolls: bool = True,
    ) -> None:
        self._kept, self._like = fixed, _type_of(tuple(like))
        words = list(_words(fixed))
        self._words = (ctypes.c_int64 * len(words))(*words)
        facts = _type_of((function, fixed)) + self._like + str(unrolls)
        self._code = machine_code(label, facts, lambda: module_of(function, fixed, like, unrolls))
        kinds = [ctypes.c_int64 if isinstance(each, int) else ctypes.py_object for each in like]
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, *kinds)
        # For a caller in a hurry, who made the arrays and so knows their types.
        self.unchecked: Callable[..., int] = partial(
            prototype(self._code.address("routine")), ctypes.addressof(self._words)
        )

    def __call__(self, *arguments: Any) -> int:
        if (given := _type_of(arguments)) != self._like:
            raise TypeError(f"this code takes {self._like}, got {given}")
        return self.unchecked(*arguments)


_NAMES = {np.dtype(name): name for name in _ELEMENTS}


def _type_of(value: Any) -> str:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("compiled code takes only C-ordered arrays")
        return f"{_NAMES[value.dtype]}[{value.ndim}]"
    if isinstance(value, tuple):
        return f"{type(value).__name__}({', '.join(map(_type_of, value))})"
    if callable(value):
        package = value.__module__.partition(".")[0]
        return f"{value.__module__}.{value.__qualname__}@{fingerprint(package)}"
    return "float" if isinstance(value, float) else "int"


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for each in value:
            yield from _words(each)
    elif isinstance(value, np.ndarray):
        yield id(value)
    elif isinstance(value, float):
        yield from struct.unpack("q", struct.pack("d", value))
    elif not callable(value):
        yield int(value)


def module_of(
    function: Any, fixed: Sequence[Any], like: Sequence[Any], unrolls: bool = True
) -> binding.ModuleRef:
    signature = ir.FunctionType(INDEX, [INDEX.as_pointer(), *[INDEX] * len(like)])
    builder = new_function(new_module(), signature, "routine")
    table, *others = builder.function.args

    def word(words: ir.Value, index: int) -> ir.Value:
        return builder.load(builder.gep(words, [INDEX(index)]))

    def read(example: Any, words: Iterator[ir.Value]) -> Any:
        if isinstance(example, tuple):
            parts = [read(each, words) for each in example]
            return getattr(type(example), "_make", tuple)(parts)
        if isinstance(example, np.ndarray):
            array = builder.inttoptr(next(words), table.type)
            shape = builder.inttoptr(word(array, _SHAPE), table.type)
            kind = _ELEMENTS[_NAMES[example.dtype]].as_pointer()
            data = builder.inttoptr(word(array, _DATA), kind)
            return View(data, tuple(word(shape, axis) for axis in range(example.ndim)))
        if isinstance(example, float):
            return builder.bitcast(next(words), DOUBLE)
        return example if callable(example) else next(words)

    first = read(tuple(fixed), (word(table, index) for index in count()))
    rest = []
    for example, argument in zip(like, others, strict=True):
        items = builder.inttoptr(argument, table.type)
        words = (word(items, index) for index in count(_FIRST_ITEM))
        rest.append(read(example, words if isinstance(example, tuple) else iter([argument])))
    result = inline(builder, function, *first, *rest)
    builder.ret(widened(builder, result, INDEX))
    return optimised(builder.module, unrolls)
