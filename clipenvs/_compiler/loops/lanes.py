"""Eight floats that are worked on as one, and bare pointers to rows of them.

A lane is one env or one trajectory. Arithmetic, comparisons, `min`, `max`, `abs` and `math`'s
functions work between lanes and with floats. For a pointer `rows`, `rows[i]` reads or writes one
row, and `rows + i` points i rows on. The caller must keep the array alive.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir

from ..._checks import Array
from ..graph import apply
from ..native.to_llvm import DOUBLE, INDEX, LANES, VECTOR
from .values import BYTE, Intrinsic, View, as_value, lanewise, select, widened

Lanes: TypeAlias = Any
Rows: TypeAlias = Any  # a pointer to Lanes
Floats: TypeAlias = Any  # a pointer to float64
Integers: TypeAlias = Any  # a pointer to int64

_ALIGNMENT = 8 * LANES
_SMALL = ir.IntType(32)


def aligned_rows(*shape: int, zeroed: bool = True) -> Array:
    """An array of shape (*shape, LANES), each row in one cache line. Python calls it."""
    size = math.prod(shape) * LANES
    memory = (np.zeros if zeroed else np.empty)(size + LANES)
    first = -memory.ctypes.data % _ALIGNMENT // 8
    return memory[first : first + size].reshape(*shape, LANES)


def _pointer_to(kind: ir.Type, builder: ir.IRBuilder, source: Any) -> ir.Value:
    source = source.data if isinstance(source, View) else source
    convert = builder.inttoptr if source.type == INDEX else builder.bitcast
    return convert(source, kind.as_pointer())


# Each takes an array, another pointer or an address. Lane k of row i is floats[i * LANES + k].
as_rows = Intrinsic(lambda builder, source: _pointer_to(VECTOR, builder, source))
as_floats = Intrinsic(lambda builder, source: _pointer_to(DOUBLE, builder, source))
as_integers = Intrinsic(lambda builder, source: _pointer_to(INDEX, builder, source))

splat = Intrinsic(lambda builder, x: widened(builder, x, VECTOR))
tanh = Intrinsic(lambda builder, x: lanewise(builder, lambda y: apply("tanh", y), x))
where = Intrinsic(select)


@Intrinsic
def sum_lanes(builder: ir.IRBuilder, lanes: Lanes) -> ir.Value:
    lanes = widened(builder, lanes, VECTOR)
    terms = [builder.extract_element(lanes, _SMALL(i)) for i in range(LANES)]
    while (half := len(terms) // 2) > 0:
        terms = [builder.fadd(a, b) for a, b in zip(terms[:half], terms[half:], strict=True)]
    return terms[0]


@Intrinsic
def prefetch(builder: ir.IRBuilder, row: Rows) -> None:
    """A hint to bring a row into the cache. It reads nothing, so any address will do."""
    address = _pointer_to(BYTE, builder, row)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _SMALL, _SMALL, _SMALL])
    hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(hint, [address, _SMALL(0), _SMALL(2), _SMALL(1)])  # to read, into L2, as data


@Intrinsic
def call(builder: ir.IRBuilder, address: Any, *arguments: Any) -> ir.Value:
    """Call the C function at `address` with integers and pointers, for the integer it returns.

    A plain tuple stands for its items.
    """
    spread = [part for each in arguments for part in (each if type(each) is tuple else [each])]
    given = [
        builder.ptrtoint(each.data, INDEX) if isinstance(each, View) else as_value(each)
        for each in spread
    ]
    kind = ir.FunctionType(INDEX, [each.type for each in given])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), given)
