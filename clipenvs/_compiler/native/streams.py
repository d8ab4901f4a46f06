"""Machine code that runs a program down whole arrays, a block of lanes at a time.

The widths are known when it is generated, so moving between rows and lanes is a few shuffles.
Given a loop instead, LLVM picks gathers and scatters, which take longer than a step's physics.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from ..emitter import Scope
from ..graph import Node
from .kernel import INDEX, MachineCode, new_function
from .to_llvm import DOUBLE, LANES, VECTOR, VectorCode

STREAM_SIGNATURE = ir.FunctionType(ir.VoidType(), [INDEX.as_pointer()])
_ELEMENTS = {float: DOUBLE, int: INDEX, bool: ir.IntType(8)}


class Stream(NamedTuple):
    """A C-ordered array with a row of these values for each env, padded to whole blocks."""

    values: Sequence[Node]
    kind: type = float  # an output may be of int or bool
    is_in_lanes: bool = False  # its shape is (blocks, values, LANES) instead


class StreamKernel(MachineCode):
    """A C function of a table: the number of blocks, then each stream's address, inputs first."""

    def __init__(self, inputs: Sequence[Stream], outputs: Sequence[Stream]) -> None:
        builder = new_function(STREAM_SIGNATURE)
        [table], streams = builder.function.args, [*inputs, *outputs]
        count, *addresses = (
            builder.load(builder.gep(table, [INDEX(entry)])) for entry in range(len(streams) + 1)
        )
        with cgutils.for_range(builder, count) as block:
            places = [
                _places(builder, *pair, block.index)
                for pair in zip(streams, addresses, strict=True)
            ]
            scope: Scope = {}
            for stream, sources in zip(inputs, places, strict=False):
                scope |= zip(stream.values, _read(builder, stream, sources), strict=True)
            VectorCode(builder).emit([value for each in outputs for value in each.values], scope)
            for stream, targets in zip(outputs, places[len(inputs) :], strict=True):
                _write(builder, stream, [scope[value] for value in stream.values], targets)
        builder.ret_void()
        super().__init__(builder)


def _places(builder: ir.IRBuilder, stream: Stream, address: Any, block: Any) -> list[Any]:
    """Pointers to the vectors that make up this block of the stream."""
    first = builder.inttoptr(address, ir.VectorType(_ELEMENTS[stream.kind], LANES).as_pointer())
    first = builder.gep(first, [builder.mul(block, INDEX(len(stream.values)))])
    return [builder.gep(first, [INDEX(offset)]) for offset in range(len(stream.values))]


def _read(builder: ir.IRBuilder, stream: Stream, sources: Sequence[Any]) -> list[Any]:
    vectors = [builder.load(source, align=1) for source in sources]
    return vectors if stream.is_in_lanes else _transposed(builder, vectors, to_lanes=True)


def _write(
    builder: ir.IRBuilder, stream: Stream, vectors: list[Any], targets: Sequence[Any]
) -> None:
    if not stream.is_in_lanes:
        vectors = _transposed(builder, vectors, to_lanes=False)
    for vector, target in zip(vectors, targets, strict=True):
        if stream.kind is not float:
            convert = builder.fptosi if vector.type == VECTOR else builder.zext
            vector = convert(vector, target.type.pointee)
        builder.store(vector, target, align=1)


def _transposed(builder: ir.IRBuilder, vectors: list[Any], *, to_lanes: bool) -> list[Any]:
    """Between a row for each env and a vector for each value.

    Sorting the even places before the odd ones, once for each bit of a lane's number, turns lanes
    into rows. Each vector of a round then comes from just two of the round before.
    """
    size = len(vectors) * LANES
    order = [*range(0, size, 2), *range(1, size, 2)]
    if to_lanes:
        order = sorted(range(size), key=order.__getitem__)
    by_vector = [order[at : at + LANES] for at in range(0, size, LANES)]
    for _ in range(LANES.bit_length() - 1):
        vectors = [_picked(builder, vectors, places) for places in by_vector]
    return vectors


def _picked(builder: ir.IRBuilder, vectors: Sequence[Any], places: Sequence[int]) -> Any:
    first, last = places[0] // LANES, places[-1] // LANES
    mask = [place % LANES + LANES * (place // LANES != first) for place in places]
    indices = ir.VectorType(ir.IntType(32), LANES)(mask)
    return builder.shuffle_vector(vectors[first], vectors[last], indices)
