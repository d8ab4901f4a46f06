"""The one way from Python into machine code, which checks every array that passes.

An array that stays from call to call is checked once, and pinned. One that comes with a call is
checked by the gate's own machine code, in a tenth of the time that Python would take. That code is
a built-in function which uses only CPython's stable ABI, so it knows no object's layout.
"""

import ctypes
import weakref
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numpy.typing import NDArray

from ..native.machine_code import machine_code, new_function, new_module, optimised
from ..native.to_llvm import DOUBLE, INDEX
from .lanes import Integers, as_integers, call
from .translator import inline
from .values import BYTE, Intrinsic, compiled

ELEMENTS = {np.dtype(np.float64): DOUBLE, np.dtype(np.int64): INDEX, np.dtype(np.bool_): BYTE}

_FORMATS = {"f": b"dd", "i": b"lq", "b": b"??"}  # what the buffer protocol may call each kind
_WANTED = 0x3D  # PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | PyBUF_WRITABLE
_FASTCALL = 0x80
_INTEGER = -1  # in place of a number of axes
# The words of a Py_buffer. The number of axes is the upper half of its word.
_DATA, _ITEM_SIZE, _AXES, _FORMAT, _SHAPE, _BUFFER_SIZE = 0, 3, 4, 5, 6, 10


class _Header(NamedTuple):
    """What a gate's table starts with. A `_Rule` and a shape follow for each argument."""

    code: int
    fixed: int  # the address of those words
    arguments: int
    words: int  # that the arguments come to
    wrong_count: int  # a message
    PyExc_TypeError: int
    PyErr_SetObject: int
    PyErr_Occurred: int
    PyLong_AsLongLong: int
    PyLong_FromLongLong: int
    PyObject_GetBuffer: int
    PyBuffer_Release: int
    PyEval_SaveThread: int
    PyEval_RestoreThread: int


class _Rule(NamedTuple):
    message: int
    axes: int
    item_size: int = 0
    format: int = 0
    other_format: int = 0


class _Table(int):
    """The address of a gate's table. The built-in function holds it, and it holds the rest."""

    kept: Any


def pinned(array: NDArray[Any], kept: list[Any]) -> list[int]:
    """The address and the shape of an array, which hold for as long as `kept` is held."""
    flags = array.flags
    if not (flags.c_contiguous and flags.aligned and flags.writeable):
        raise TypeError(
            f"compiled code takes only writable, aligned, C-ordered arrays, got one of shape "
            f"{array.shape} with writeable={flags.writeable}, aligned={flags.aligned} and "
            f"c_contiguous={flags.c_contiguous}: pass a copy"
        )
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    # NumPy resizes no array that has a weak reference, even with refcheck=False.
    kept += [array, owner, weakref.ref(owner)]
    return [array.ctypes.data, *array.shape]


def gate_to(code: int, fixed: Sequence[int], like: Sequence[Any], kept: Any) -> Callable[..., int]:
    """A function of integers and arrays `like` these, which runs `code` without the GIL.

    `code` is a C function of two pointers: to the words `fixed`, and to those of the arguments. An
    array's words are its address and its shape. An empty example fixes only the number of axes.
    """
    messages = [f"this code takes {len(like)} integers and arrays"]
    rules: list[int] = []
    for position, example in enumerate(like):
        if isinstance(example, np.ndarray):
            shape = example.shape if example.size else (0,) * example.ndim
            lengths = ", ".join(str(length or "any") for length in shape)
            kind = f"a writable, aligned, C-ordered {example.dtype} array of shape ({lengths})"
            rule = [example.ndim, example.itemsize, *_FORMATS[example.dtype.kind], *shape]
        else:
            kind, rule = "a 64-bit integer", list(_Rule(0, _INTEGER)[1:])
        messages.append(f"this code takes {kind} as argument {position}")
        rules += [id(messages[-1]), *rule]
    fixed_words = _in_memory(fixed)
    words = sum(1 + np.ndim(example) for example in like)
    header = [code, ctypes.addressof(fixed_words), len(like), words, id(messages[0])]
    table_words = _in_memory([*header, *_c_api(), *rules])
    table, (definition, entry) = _Table(ctypes.addressof(table_words)), _definition()
    table.kept = code, kept, messages, fixed_words, table_words, definition, entry
    function: Callable[..., int] = _new_built_in(ctypes.addressof(definition), table, None)
    return function


def _in_memory(words: Sequence[int]) -> ctypes.Array[ctypes.c_int64]:
    return (ctypes.c_int64 * len(words))(*words)


def _address_of(function: str) -> int:
    return ctypes.cast(ctypes.pythonapi[function], ctypes.c_void_p).value or 0


_new_built_in = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))
_NAME = ctypes.create_string_buffer(b"machine_code")
_DEFINITIONS: list[Any] = []  # a built-in function reads its definition even as it is freed


@cache
def _c_api() -> list[int]:
    functions = _Header._fields[_Header._fields.index("PyExc_TypeError") + 1 :]
    return [id(TypeError), *map(_address_of, functions)]


@cache
def _definition() -> tuple[ctypes.Array[ctypes.c_int64], int]:
    """The gate's PyMethodDef, and its code."""
    binding.add_symbol("clipenvs_as_integer", _address_of("PyLong_AsLongLong"))
    entry = machine_code("the gate to machine code", "gate", lambda: [_module()]).address("gate")
    _DEFINITIONS.append((_in_memory([ctypes.addressof(_NAME), entry, _FASTCALL, 0]), entry))
    return _DEFINITIONS[-1]  # type: ignore[no-any-return]


def _module() -> binding.ModuleRef:
    words = INDEX.as_pointer()
    builder = new_function(new_module(), ir.FunctionType(INDEX, [INDEX, words, INDEX]), "gate")
    table, arguments, count = builder.function.args
    as_integer = ir.Function(builder.module, ir.FunctionType(words, [INDEX]), "clipenvs_as_integer")
    builder.ret(inline(builder, _enter, builder.call(as_integer, [table]), arguments, count))
    return optimised(builder.module, unrolls=False)


_room = Intrinsic(lambda builder, count: builder.alloca(INDEX, count))
_first_byte = Intrinsic(
    lambda builder, at: builder.zext(builder.load(builder.inttoptr(at, BYTE.as_pointer())), INDEX)
)


@Intrinsic
def _record(builder: ir.IRBuilder, kind: Any, words: Integers) -> Any:
    places = (builder.gep(words, [INDEX(k)]) for k in range(len(kind._fields)))
    return kind._make(map(builder.load, places))


@compiled
def _enter(table: Integers, arguments: Integers, count: int) -> int:
    """Returns the code's result as a Python integer, or 0 with an exception set."""
    header = _record(_Header, table)
    if count != header.arguments:
        call(header.PyErr_SetObject, header.PyExc_TypeError, header.wrong_count)
        return 0
    words, buffers = _room(header.words), _room(count * _BUFFER_SIZE)
    word, at, held, refusal = words, table + len(_Header._fields), 0, 0
    for k in range(count):
        rule, shape = _record(_Rule, at), at + len(_Rule._fields)
        buffer = buffers + held * _BUFFER_SIZE
        if rule.axes == _INTEGER:
            word[0] = call(header.PyLong_AsLongLong, arguments[k])
            fits = word[0] != -1 or not call(header.PyErr_Occurred)
        elif call(header.PyObject_GetBuffer, arguments[k], buffer, _WANTED) & 1:  # -1, in 32 bits
            fits = False
        else:
            held += 1
            fits = _read_array(buffer, rule, shape, word)
        if not fits:
            refusal = rule.message
            break
        word, at = word + (1 + max(rule.axes, 0)), shape + max(rule.axes, 0)
    result = 0
    if not refusal:
        thread = call(header.PyEval_SaveThread)
        result = call(header.code, header.fixed, words)
        call(header.PyEval_RestoreThread, thread)
    for k in range(held):
        call(header.PyBuffer_Release, buffers + k * _BUFFER_SIZE)
    if refusal:
        call(header.PyErr_SetObject, header.PyExc_TypeError, refusal)
        return 0
    return call(header.PyLong_FromLongLong, result)  # type: ignore[no-any-return]


@compiled
def _read_array(buffer: Integers, rule: _Rule, shape: Integers, words: Integers) -> bool:
    """Write its words down, and tell whether it is as the rule says."""
    is_marked = _first_byte(buffer[_FORMAT]) == ord("<")  # as little-endian, which all must be
    letter = _first_byte(buffer[_FORMAT] + is_marked)
    if (
        (letter != rule.format and letter != rule.other_format)
        or buffer[_ITEM_SIZE] != rule.item_size
        or buffer[_AXES] >> 32 != rule.axes
        or buffer[_DATA] & (rule.item_size - 1)
    ):
        return False
    words[0] = buffer[_DATA]
    for axis in range(rule.axes):
        words[1 + axis] = as_integers(buffer[_SHAPE])[axis]
        if shape[axis] and words[1 + axis] != shape[axis]:
            return False
    return True
