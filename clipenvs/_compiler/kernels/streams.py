"""Machine code that runs a program down whole arrays, a block of lanes at a time.

The widths are known when it is generated, so moving between rows and lanes is a few shuffles.
Given a loop instead, LLVM picks gathers and scatters, which take longer than a step's physics.
Only a wide stream takes the loop, since its shuffles would be most of the time to compile.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import binding, ir

from ..emitter import Scope
from ..graph import Node
from ..loops import Rows, as_floats, compiled
from ..loops.translator import inline
from ..native.machine_code import (
    machine_code,
    new_function,
    new_module,
    on_stack,
    optimised,
    tune_for_long_blocks,
)
from ..native.to_llvm import DOUBLE, INDEX, LANES, SUCCESS, VECTOR, InMemory, VectorCode
from .elimination import linked

_ELEMENTS = {float: DOUBLE, int: INDEX, bool: ir.IntType(8)}
_MOST_SHUFFLED = 128  # values of one stream
_LOOP = "transpose"
_LOOP_SIGNATURE = ir.FunctionType(ir.VoidType(), [VECTOR.as_pointer()] * 2 + [INDEX] * 2)


class Stream(NamedTuple):
    """A C-ordered array with a row of these values for each env, padded to whole blocks."""

    values: Sequence[Node]
    kind: type = float  # an output may be of int or bool
    is_in_lanes: bool = False  # its shape is (blocks, values, LANES) instead

    @property
    def is_wide(self) -> bool:
        return self.kind is float and len(self.values) > _MOST_SHUFFLED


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
    blocks = [_block(builder, *pair, block) for pair in zip(streams, addresses, strict=True)]
    for stream, source in zip(inputs, blocks, strict=False):
        scope |= zip(stream.values, _read(builder, stream, source), strict=True)
    code.emit([value for each in outputs if not each.is_wide for value in each.values], scope)
    for stream, target in zip(outputs, blocks[len(inputs) :], strict=True):
        if not stream.is_wide:
            _write(builder, stream, code.values(stream.values, scope), target)
        elif stream.is_in_lanes:
            code.store(stream.values, target, scope)
        else:
            lanes = on_stack(builder, VECTOR, len(stream.values))
            code.store(stream.values, lanes, scope)
            _copy(builder, lanes, target, len(stream.values), to_lanes=False)
    following = builder.add(block, INDEX(1))
    block.add_incoming(INDEX(0), entry)
    block.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, count), body, end)

    builder.position_at_end(end)
    builder.ret(INDEX(SUCCESS))
    needs_loop = _LOOP in builder.module.globals
    return [*linked(builder.module), *([_module_of_loop()] if needs_loop else [])]


def _block(builder: ir.IRBuilder, stream: Stream, address: Any, block: Any) -> Any:
    """A pointer to the vectors that make up this block of the stream."""
    first = builder.inttoptr(address, ir.VectorType(_ELEMENTS[stream.kind], LANES).as_pointer())
    return builder.gep(first, [builder.mul(block, INDEX(len(stream.values)))])


def _read(builder: ir.IRBuilder, stream: Stream, source: Any) -> list[Any]:
    rows = range(len(stream.values))
    if stream.is_wide:
        lanes = source if stream.is_in_lanes else on_stack(builder, VECTOR, len(rows))
        if not stream.is_in_lanes:
            _copy(builder, source, lanes, len(rows), to_lanes=True)
        return [InMemory(lanes, row) for row in rows]
    vectors = [builder.load(builder.gep(source, [INDEX(row)]), align=1) for row in rows]
    return vectors if stream.is_in_lanes else _transposed(builder, vectors, to_lanes=True)


def _write(builder: ir.IRBuilder, stream: Stream, vectors: list[Any], target: Any) -> None:
    if not stream.is_in_lanes:
        vectors = _transposed(builder, vectors, to_lanes=False)
    for row, vector in enumerate(vectors):
        if stream.kind is not float:
            convert = builder.fptosi if vector.type == VECTOR else builder.zext
            vector = convert(vector, target.type.pointee)
        builder.store(vector, builder.gep(target, [INDEX(row)]), align=1)


def _copy(builder: ir.IRBuilder, source: Any, target: Any, width: int, *, to_lanes: bool) -> None:
    module = builder.module
    loop = module.globals.get(_LOOP) or ir.Function(module, _LOOP_SIGNATURE, _LOOP)
    builder.call(loop, [source, target, INDEX(width), INDEX(int(to_lanes))])


def _module_of_loop() -> binding.ModuleRef:
    builder = new_function(new_module(), _LOOP_SIGNATURE, _LOOP)
    inline(builder, _transpose, *builder.function.args)
    builder.ret_void()
    return optimised(builder.module)


@compiled
def _transpose(source: Rows, target: Rows, width: int, to_lanes: int) -> None:
    for value in range(width):
        for lane in range(LANES):
            in_lanes, in_rows = value * LANES + lane, lane * width + value
            if to_lanes:
                as_floats(target)[in_lanes] = as_floats(source)[in_rows]
            else:
                as_floats(target)[in_rows] = as_floats(source)[in_lanes]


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
