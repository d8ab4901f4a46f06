"""Lets Python call compiled code."""

import struct
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any, NoReturn

import numpy as np
from llvmlite import binding, ir

from ..native.machine_code import machine_code, new_function, new_module, optimised
from ..native.to_llvm import DOUBLE, INDEX
from .gate import ELEMENTS, gate_to, pinned
from .translator import inline
from .values import View, widened


class Routine:
    """A compiled function with its first arguments fixed. It releases the GIL.

    Every array is of float64, int64 or bool, and is writable, aligned and C-ordered.

    Args:
        label: What the user is told is being compiled, if that takes long.
        function: Marked `@compiled`. It returns an integer.
        *fixed: Numbers, arrays, compiled functions, and tuples of these. A function is compiled
            in. Of the others only the types decide the code. An array's memory is held, and keeps
            the shape that it has now.
        like: Examples of the other arguments, which are integers, arrays and tuples of these.
            An array must have its example's shape, or as many axes if that is empty.
        unrolls: Whether LLVM unrolls and vectorises loops, which can treble its time.

    Attributes:
        flat: The same call with its tuples spread out, for a caller in a hurry.
    """

    def __init__(
        self,
        label: str,
        function: Callable[..., int],
        *fixed: Any,
        like: Sequence[Any],
        unrolls: bool = True,
    ) -> None:
        sources: set[str] = set()
        facts = _type_of((function, fixed, tuple(like)), sources) + str(unrolls)
        kept: list[Any] = [fixed]
        words = [word for each in _leaves(fixed) for word in _words(each, kept)]
        code = machine_code(
            label, facts, lambda: [module_of(function, fixed, like, unrolls)], sources
        )
        self.flat = gate_to(code.address("routine"), words, list(_leaves(like)), kept)
        self._takes_tuples = any(isinstance(each, tuple) for each in like)

    def __call__(self, *arguments: Any) -> int:
        return self.flat(*_leaves(arguments)) if self._takes_tuples else self.flat(*arguments)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a copy of a Routine would work on the first one's arrays: make a new one")


_NAMES = {dtype: dtype.name for dtype in ELEMENTS}  # NumPy works a name out anew each time


def _type_of(value: Any, sources: set[str]) -> str:
    """All of it that decides the code. Where its functions come from is added to `sources`."""
    if isinstance(value, np.ndarray):
        if value.dtype not in _NAMES:
            raise TypeError(f"compiled code takes float64, int64 and bool, got {value.dtype}")
        return f"{_NAMES[value.dtype]}[{value.ndim}]"
    if isinstance(value, tuple):
        return f"{type(value).__name__}({', '.join([_type_of(each, sources) for each in value])})"
    if callable(value):
        return _name_of(value, sources)
    return "float" if isinstance(value, float) else "int"


def _name_of(value: Any, sources: set[str]) -> str:
    """Of what is compiled in: a function, or what one has in its closure or as a default."""
    if isinstance(value, tuple):
        return f"{type(value).__name__}({', '.join([_name_of(each, sources) for each in value])})"
    if not hasattr(value, "source"):
        return repr(value)
    sources.add(value.source.root)
    enclosed = (*(cell.cell_contents for cell in value.__closure__ or ()), value.__defaults__)
    name = f"{value.__module__}.{value.__qualname__}@{value.source.checksum}"
    return name + _name_of(enclosed, sources)


def _leaves(values: Sequence[Any]) -> Iterator[Any]:
    for each in values:
        if isinstance(each, tuple):
            yield from _leaves(each)
        else:
            yield each


def _words(value: Any, kept: list[Any]) -> Sequence[int]:
    if isinstance(value, np.ndarray):
        return pinned(value, kept)
    if isinstance(value, float):
        return struct.unpack("q", struct.pack("d", value))
    return [] if callable(value) else [int(value)]


def module_of(
    function: Any, fixed: Sequence[Any], like: Sequence[Any], unrolls: bool = True
) -> binding.ModuleRef:
    signature = ir.FunctionType(INDEX, [INDEX.as_pointer()] * 2)
    builder = new_function(new_module(), signature, "routine")

    def words_at(table: ir.Value) -> Iterator[ir.Value]:
        return (builder.load(builder.gep(table, [INDEX(index)])) for index in count())

    def read(example: Any, words: Iterator[ir.Value]) -> Any:
        if isinstance(example, tuple):
            parts = [read(each, words) for each in example]
            return getattr(type(example), "_make", tuple)(parts)
        if isinstance(example, np.ndarray):
            data = builder.inttoptr(next(words), ELEMENTS[example.dtype].as_pointer())
            return View(data, tuple(next(words) for _ in example.shape))
        if isinstance(example, float):
            return builder.bitcast(next(words), DOUBLE)
        return example if callable(example) else next(words)

    first, rest = map(read, (tuple(fixed), tuple(like)), map(words_at, builder.function.args))
    builder.ret(widened(builder, inline(builder, function, *first, *rest), INDEX))
    return optimised(builder.module, unrolls)
