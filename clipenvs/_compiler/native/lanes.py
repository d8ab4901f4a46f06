"""A Numba type for 8 floats that are worked on as one, and bare pointers to rows of them.

A lane is one env or one trajectory. `+ - * /` work between lanes and with floats. For a pointer
`rows`, `rows[i]` reads or writes one row, and `rows + i` points i rows on. Pointers spare the hot
loops Numba's reference counts and index checks, so the caller must keep the array alive.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..._checks import Array
from ..graph import Node, apply, variables
from .kernel import SIGNATURE, SUCCESS
from .streams import STREAM_SIGNATURE
from .to_llvm import LANES, VECTOR, VectorCode

Lanes: TypeAlias = Any
Rows: TypeAlias = Any  # a pointer to Lanes
Floats: TypeAlias = Any  # a pointer to float64

_ALIGNMENT = 8 * LANES


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES_TYPE = _LanesType()
_ROWS, _FLOATS = types.CPointer(_LANES_TYPE), types.CPointer(types.float64)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def aligned_rows(*shape: int, zeroed: bool = True) -> Array:
    """An array of shape (*shape, LANES), aligned as a `Rows` pointer requires."""
    size = math.prod(shape) * LANES
    memory = (np.zeros if zeroed else np.empty)(size + LANES)
    first = -memory.ctypes.data % _ALIGNMENT // 8
    return memory[first : first + size].reshape(*shape, LANES)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES_TYPE:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define_arithmetic(function: Any, instruction: str) -> None:
    def result_type(a: Any, b: Any) -> Any:
        if (
            isinstance(a, types.CPointer)
            and isinstance(b, types.Integer)
            and function is operator.add
        ):
            return a
        return _LANES_TYPE if _LANES_TYPE in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (
            _as_vector(context, builder, *pair) for pair in zip(args, signature.args, strict=True)
        )
        return getattr(builder, instruction)(a, b, flags=["contract"])  # may fuse; keeps NaN

    type_callable(function)(lambda context: result_type)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)


@lower_builtin(operator.add, types.CPointer, types.Integer)  # type: ignore[untyped-decorator]
def _lower_offset(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [args[1]])


def _compiled_only(name: str, result: Any, lower: Callable[..., Any], arity: int) -> Any:
    """A function that Numba replaces by the instructions that `lower` emits."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return lower(context, builder, list(zip(args, signature.args, strict=True)))

    typers: list[Any] = [
        lambda _, a: (result(a), codegen),
        lambda _, a, b: (result(a, b), codegen),
        lambda _, a, b, c: (result(a, b, c), codegen),
    ]
    typers[arity - 1].__name__ = name
    return intrinsic(typers[arity - 1])


def _lanewise(name: str, formula: Callable[[Node], Node]) -> Any:
    def lower(context: Any, builder: Any, args: Any) -> Any:
        [x] = variables(1)
        scope = {x: _as_vector(context, builder, *args[0])}
        return VectorCode(builder).emit([formula(x)], scope)[0]

    return _compiled_only(name, _LANES_TYPE, lower, 1)


def _pointer(name: str, kind: Any) -> Any:
    def lower(context: Any, builder: Any, args: Any) -> Any:
        [(value, source)] = args
        if isinstance(source, types.Integer):
            return builder.inttoptr(value, context.get_value_type(kind))
        if isinstance(source, types.Array):
            value = context.make_array(source)(context, builder, value).data
        return builder.bitcast(value, context.get_value_type(kind))

    return _compiled_only(name, kind, lower, 1)


def _lower_sum(context: Any, builder: Any, args: Any) -> Any:
    terms = [builder.extract_element(args[0][0], ir.IntType(32)(i)) for i in range(LANES)]
    while (half := len(terms) // 2) > 0:
        terms = [builder.fadd(a, b) for a, b in zip(terms[:half], terms[half:], strict=True)]
    return terms[0]


def _lower_prefetch(context: Any, builder: Any, args: Any) -> Any:
    flag, address = ir.IntType(32), builder.bitcast(args[0][0], cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, flag(0), flag(2), flag(1)])  # to read, into L2, as data
    return context.get_dummy_value()


def _lower_call(context: Any, builder: Any, args: Any) -> Any:
    address, inputs, outputs = (value for value, _ in args)
    status = builder.call(builder.inttoptr(address, SIGNATURE.as_pointer()), [inputs, outputs])
    return builder.icmp_signed("==", status, status.type(SUCCESS))


def _lower_stream_call(context: Any, builder: Any, args: Any) -> Any:
    address, table = (value for value, _ in args)
    first = builder.bitcast(cgutils.alloca_once_value(builder, table), *STREAM_SIGNATURE.args)
    builder.call(builder.inttoptr(address, STREAM_SIGNATURE.as_pointer()), [first])
    return context.get_dummy_value()


splat = _lanewise("splat", lambda x: x)
tanh = _lanewise("tanh", lambda x: apply("tanh", x))
sum_lanes = _compiled_only("sum_lanes", types.float64, _lower_sum, 1)

# A hint to bring a row into the cache. It reads nothing, so any address will do.
prefetch = _compiled_only("prefetch", types.none, _lower_prefetch, 1)

# Each takes an array, another pointer or an address. Lane k of row i is floats[i * LANES + k].
as_rows = _pointer("as_rows", _ROWS)
as_floats = _pointer("as_floats", _FLOATS)
as_integers = _pointer("as_integers", types.CPointer(types.int64))

# call_kernel(address, inputs, outputs) runs a Kernel, and says whether it succeeded.
call_kernel = _compiled_only("call_kernel", types.boolean, _lower_call, 3)
# call_stream_kernel(address, table) runs a StreamKernel. The table is a tuple.
call_stream_kernel = _compiled_only("call_stream_kernel", types.none, _lower_stream_call, 2)
