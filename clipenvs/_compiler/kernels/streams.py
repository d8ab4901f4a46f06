"""Machine code that runs a program down whole arrays, a block of lanes at a time.

The widths are known when it is generated, so moving between rows and lanes is a few shuffles.
Given a loop instead, LLVM picks gathers and scatters, which take longer than a step's physics.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import binding, ir

from ..emitter import Scope
from ..graph import Node
from ..native.machine_code import machine_code, new_function, new_module, tune_for_long_blocks
from ..native.to_llvm import DOUBLE, INDEX, LANES, SUCCESS, VECTOR, VectorCode
from .elimination import linked

_ELEMENTS = {float: DOUBLE, int: INDEX, bool: ir.IntType(8)}


class Stream(NamedTuple):
    """A C-ordered array with a row of these values for each env, padded to whole blocks."""

    values: Sequence[Node]
    kind: type = float  # an output may be of int or bool
    is_in_lanes: bool = False  # its shape is (blocks, values, LANES) instead


Streams = tuple[Sequence[Stream], Sequence[Stream]]  # the inputs and the outputs


class StreamKernel:
    """A C function of the number of blocks, and then of each stream's address, inputs first.

    `streams` is called only if the cache has nothing for `facts`.
    """

    def __init__(self, label: str, facts: str | None, streams: Callable[[], Streams]) -> None:
        self._code = machine_code(label, facts, lambda: modules_of(*streams()))
        self.address = self._code.address("kernel")


def modules_of(inputs: Sequence[Stream], outputs: Sequence[Stream]) -> list[binding.ModuleRef]:
    streams = [*inputs, *outputs]
    signature = ir.FunctionType(INDEX, [INDEX] * (1 + len(streams)))
    builder = new_function(new_module(), signature, "kernel")
    tune_for_long_blocks(builder.function)
    count, *addresses = builder.function.args
    entry, body, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_signed(">", count, INDEX(0)), body, end)

    builder.position_at_end(body)
    block, code, scope = builder.phi(INDEX), VectorCode(builder), Scope()
    places = [_places(builder, *pair, block) for pair in zip(streams, addresses, strict=True)]
    for stream, sources in zip(inputs, places, strict=False):
        scope |= zip(stream.values, _read(builder, stream, sources), strict=True)
    code.emit([value for each in outputs for value in each.values], scope)
    for stream, targets in zip(outputs, places[len(inputs) :], strict=True):
        _write(builder, stream, code.values(stream.values, scope), targets)
    following = builder.add(block, INDEX(1))
    block.add_incoming(INDEX(0), entry)
    block.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, count), body, end)

    builder.position_at_end(end)
    builder.ret(INDEX(SUCCESS))
    return linked(builder.module)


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
