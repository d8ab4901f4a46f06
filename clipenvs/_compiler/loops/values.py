"""The values of compiled code, and what Python's operators do to them.

A value is a 64-bit integer, a float, a bool, 8 lanes of floats or of bools, a pointer, a `View` or
a tuple of values. What is known when compiling stays a Python object. Integers wrap around, `>>`
shifts in zeros, and no index is checked.
"""

import linecache
import math
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeVar
from zlib import crc32

from llvmlite import ir

from ..._sources import watch
from ..graph import Node, apply, variables
from ..native.to_llvm import DOUBLE, FLAG, INDEX, LANES, VECTOR, VectorCode, call_library

Function = TypeVar("Function", bound=Callable[..., Any])

BYTE = ir.IntType(8)  # NumPy's bool
_NARROWEST_FIRST = [FLAG, INDEX, DOUBLE, ir.VectorType(FLAG, LANES), VECTOR]


class Source(NamedTuple):
    """A compiled function's file as it was imported, whatever is written there later."""

    lines: list[str]
    root: str  # its package's folder, or the file if it is in none
    checksum: int  # which tells it from the same module, reloaded


def compiled(function: Function) -> Function:
    """Mark a function as compiled code. It is written out in place wherever it is called."""
    file = function.__code__.co_filename
    package = sys.modules.get(function.__module__.partition(".")[0])
    is_in_package = hasattr(package, "__path__") and getattr(package, "__file__", None)
    root = package.__path__[0] if package and is_in_package else file
    watch(root)
    linecache.checkcache(file)
    lines = linecache.getlines(file, function.__globals__)
    vars(function)["source"] = Source(lines, root, crc32("".join(lines).encode()))
    return function


@dataclass(frozen=True)
class Intrinsic:
    """A function of compiled code that emits its own instructions, given a builder."""

    lower: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError("only compiled code can call this function")


@dataclass(frozen=True)
class View:
    """A C-ordered NumPy array."""

    data: ir.Value
    shape: tuple[ir.Value, ...]

    def length(self, builder: ir.IRBuilder, first_axis: int = 0) -> ir.Value:
        return reduce(builder.mul, self.shape[first_axis:], INDEX(1))


def is_known(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(is_known, value))
    return not isinstance(value, ir.Value | View)


def as_value(value: Any) -> ir.Value:
    if isinstance(value, ir.Value):
        return value
    if isinstance(value, bool):
        return FLAG(value)
    if isinstance(value, int):
        return INDEX((value + 2**63) % 2**64 - 2**63)
    if isinstance(value, float):
        return DOUBLE(value)
    raise TypeError(f"expected a number, got {value!r}")


def widened(builder: ir.IRBuilder, value: Any, kind: ir.Type) -> ir.Value:
    """A bool as an integer, that as a float, and that in every lane. Nothing is ever narrowed."""
    value = as_value(value)
    if value.type == kind:
        return value
    if value.type == FLAG and kind in (INDEX, BYTE):
        return builder.zext(value, kind)
    if kind == DOUBLE and value.type in (FLAG, INDEX):
        return builder.sitofp(widened(builder, value, INDEX), DOUBLE)
    if kind == VECTOR and value.type == ir.VectorType(FLAG, LANES):
        return builder.uitofp(value, VECTOR)
    if isinstance(kind, ir.VectorType):
        lane = ir.IntType(32)
        one = widened(builder, value, kind.element)
        first = builder.insert_element(kind(ir.Undefined), one, lane(0))
        return builder.shuffle_vector(first, first, ir.VectorType(lane, LANES)(None))
    raise TypeError(f"a {value.type} does not fit where a {kind} belongs")


def widest(*values: Any, at_least: ir.Type = FLAG) -> ir.Type:
    kinds = [as_value(value).type for value in values]
    if isinstance(kinds[0], ir.PointerType):
        return kinds[0]
    return max([*kinds, at_least], key=_NARROWEST_FIRST.index)


def alike(builder: ir.IRBuilder, *values: Any, at_least: ir.Type = FLAG) -> list[ir.Value]:
    return [widened(builder, value, widest(*values, at_least=at_least)) for value in values]


def truth(builder: ir.IRBuilder, value: Any) -> ir.Value:
    value = as_value(value)
    if isinstance(value.type, ir.VectorType):
        raise TypeError("lanes have no one truth value: use where or sum_lanes")
    return value if value.type == FLAG else operate(builder, operator.ne, value, 0)


def place(builder: ir.IRBuilder, container: Any, index: Any) -> ir.Value | View:
    """The address of `container[index]`, or the part of an array that too few indices leave."""
    if not isinstance(container, View):
        return builder.gep(container, [widened(builder, index, INDEX)])
    data, indices = container.data, index if isinstance(index, tuple) else (index,)
    for axis, each in enumerate(indices, start=1):
        offset = builder.mul(widened(builder, each, INDEX), container.length(builder, axis))
        data = builder.gep(data, [offset])
    rest = container.shape[len(indices) :]
    return View(data, rest) if rest else data


def lanewise(builder: ir.IRBuilder, formula: Callable[..., Node], *operands: Any) -> ir.Value:
    """A formula of the graph's, so that a network's tanh is a System's."""
    inputs = variables(len(operands))
    scope = dict(zip(inputs, alike(builder, *operands, at_least=VECTOR), strict=True))
    return VectorCode(builder).values([formula(*inputs)], scope)[0]


def select(builder: ir.IRBuilder, test: Any, if_true: Any, if_false: Any) -> ir.Value:
    test = as_value(test)
    least = VECTOR if isinstance(test.type, ir.VectorType) else FLAG
    return builder.select(test, *alike(builder, if_true, if_false, at_least=least))


_COMPARISONS = {
    operator.lt: "<", operator.le: "<=", operator.eq: "==",
    operator.ne: "!=", operator.gt: ">", operator.ge: ">=",
}  # fmt: skip
_BITWISE = {
    operator.and_: "and_", operator.or_: "or_", operator.xor: "xor", operator.invert: "not_",
    operator.lshift: "shl", operator.rshift: "lshr",
}  # fmt: skip
_ARITHMETIC = {operator.add: "add", operator.sub: "sub", operator.mul: "mul", operator.neg: "neg"}
_MATHS = {
    getattr(math, name): name for name in ("sqrt", "exp", "log", "sin", "cos", "tanh", "floor")
} | {math.pow: "power", math.atan2: "arctan2"}


def operate(builder: ir.IRBuilder, function: Any, *operands: Any) -> Any:
    """Emit an operator, a built-in function or one of `math`'s."""
    first = operands[0]
    if function is len:
        return first.shape[0]
    if function is operator.add and isinstance(as_value(first).type, ir.PointerType):
        return place(builder, *operands)
    if function in _BITWISE:
        return getattr(builder, _BITWISE[function])(*alike(builder, *operands))
    if function is operator.not_:
        return builder.not_(truth(builder, first))
    if function in (min, max):
        beats = operator.lt if function is min else operator.gt
        return reduce(lambda a, b: select(builder, operate(builder, beats, b, a), b, a), operands)
    if function is math.isnan:
        return operate(builder, operator.ne, first, first)
    if function is math.isfinite:
        return operate(builder, operator.lt, operate(builder, abs, first), math.inf)
    is_real = function in (operator.truediv, float, *_MATHS)
    numbers = alike(builder, *operands, at_least=DOUBLE if is_real else INDEX)
    if numbers[0].type == INDEX:
        return _on_integers(builder, function, numbers)
    return _on_floats(builder, function, numbers)


def _on_integers(builder: ir.IRBuilder, function: Any, operands: list[ir.Value]) -> ir.Value:
    if function in _COMPARISONS:
        return builder.icmp_signed(_COMPARISONS[function], *operands)
    if function in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[function])(*operands)
    if function is int:
        return operands[0]
    if function is abs:
        return operate(builder, max, operands[0], builder.neg(operands[0]))
    if function not in (operator.floordiv, operator.mod):
        raise TypeError(f"{function.__name__} does not take integers in compiled code")
    # Python rounds a quotient down, and the CPU towards zero.
    a, b = operands
    quotient, rest = builder.sdiv(a, b), builder.srem(a, b)
    signs_differ = builder.icmp_signed("<", builder.xor(a, b), INDEX(0))
    is_above = builder.and_(signs_differ, builder.icmp_signed("!=", rest, INDEX(0)))
    quotient = builder.sub(quotient, builder.zext(is_above, INDEX))
    return quotient if function is operator.floordiv else builder.sub(a, builder.mul(quotient, b))


def _on_floats(builder: ir.IRBuilder, function: Any, operands: list[ir.Value]) -> ir.Value:
    is_lanes = operands[0].type != DOUBLE
    if is_lanes:
        operands = alike(builder, *operands, at_least=VECTOR)
    if function in _COMPARISONS:
        compare = builder.fcmp_unordered if function is operator.ne else builder.fcmp_ordered
        return compare(_COMPARISONS[function], *operands)
    if function in _ARITHMETIC or function is operator.truediv:
        emit = getattr(builder, f"f{_ARITHMETIC.get(function, 'div')}")
        return emit(*operands, flags=["contract"] * is_lanes)  # may fuse; keeps NaN
    if function is float:
        return operands[0]
    if function is int and not is_lanes:
        return builder.fptosi(operands[0], INDEX)
    if function is not abs and function not in _MATHS:
        raise TypeError(f"{function.__name__} does not take floats in compiled code")
    name = _MATHS.get(function, "fabs")
    if is_lanes:
        return lanewise(builder, lambda *inputs: apply(name, *inputs), *operands)
    return call_library(builder, name, operands)


@compiled
def whole_power(base: float, exponent: int) -> float:
    """`base ** exponent` by squaring, which is quicker than `pow` and alike on every platform."""
    if not 0 <= exponent <= 2**16:
        return math.pow(base, exponent)
    product = 1.0
    while exponent:
        if exponent & 1:
            product *= base
        base, exponent = base * base, exponent >> 1
    return product
