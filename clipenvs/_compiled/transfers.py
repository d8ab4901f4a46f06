"""Moves numbers between ordinary arrays and lanes.

These are explicit instructions because, given a loop, LLVM picks hardware gathers and scatters,
which on many CPUs take longer than a step's physics.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .caching import compiled
from .lanes import LANES_TYPE, Floats, Rows, compiled_only
from .to_llvm import LANES, VECTOR


def _addresses(builder: Any, args: Any) -> list[tuple[Any, Any]]:
    """Each lane and its place. The lanes from `count` on share the last place."""
    first, stride, count = (value for value, _ in args[:3])
    last, places = builder.sub(count, count.type(1)), []
    for lane in map(count.type, range(LANES)):
        index = builder.select(builder.icmp_signed("<", lane, last), lane, last)
        places.append((lane, builder.gep(first, [builder.mul(index, stride)])))
    return places


def _lower_gather(context: Any, builder: Any, args: Any) -> Any:
    vector = VECTOR(ir.Undefined)
    for lane, address in _addresses(builder, args):
        vector = builder.insert_element(vector, builder.load(address), lane)
    return vector


def _lower_scatter(context: Any, builder: Any, args: Any) -> Any:
    for lane, address in reversed(_addresses(builder, args)):  # so the last place ends up right
        builder.store(builder.extract_element(args[3][0], lane), address)
    return context.get_dummy_value()


def _lower_store(context: Any, builder: Any, args: Any) -> Any:
    (array, kind), (first, _), (vector, _) = args
    element = context.get_data_type(kind.dtype)
    if kind.dtype != types.float64:
        vector = builder.fptosi(vector, ir.VectorType(element, LANES))
    array = context.make_array(kind)(context, builder, array)
    target, room = builder.gep(array.data, [first]), builder.sub(array.nitems, first)
    fits = builder.icmp_signed(">=", room, room.type(LANES))
    with builder.if_else(fits, likely=True) as (whole, part):
        with whole:
            builder.store(vector, builder.bitcast(target, vector.type.as_pointer()), align=1)
        with part, cgutils.for_range(builder, room) as lane:  # no turn if room <= 0
            value = builder.extract_element(vector, lane.index)
            builder.store(value, builder.gep(target, [lane.index]))
    return context.get_dummy_value()


_gather = compiled_only("gather", LANES_TYPE, _lower_gather, 3)
_scatter = compiled_only("scatter", types.none, _lower_scatter, 4)

# store(array, first, lanes) fills array[first:] with as many lanes as fit, in the array's own type.
store = compiled_only("store", types.none, _lower_store, 3)


@compiled
def into_lanes(source: Floats, width: int, count: int, rows: Rows) -> None:
    """Turn up to `count` consecutive vectors of this width into lanes. Spare lanes repeat one."""
    for i in range(width):
        rows[i] = _gather(source + i, width, count)


@compiled
def out_of_lanes(rows: Rows, width: int, count: int, target: Floats) -> None:
    """The inverse of `into_lanes`."""
    for i in range(width):
        _scatter(target + i, width, count, rows[i])
