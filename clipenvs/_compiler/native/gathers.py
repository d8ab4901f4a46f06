"""A table's search and rows as machine code, in which each lane reads from a place of its own."""

from typing import Any

from llvmlite import ir

from ..tables import Search, Table
from .lines import Line

_SMALL, _BYTE = ir.IntType(32), ir.IntType(8)


def looked_up(builder: ir.IRBuilder, table: Table, argument: Any) -> list[Any]:
    """The table's results for these lanes of floats."""
    floats, data = argument.type, _data_of(builder.module, table)
    indices = ir.VectorType(_SMALL, floats.count)

    def each(number: int) -> ir.Constant:
        return indices([number] * floats.count)

    if not isinstance(table, Search):
        first = builder.mul(builder.fptosi(argument, indices), each(table.columns))
        return [_gather(builder, floats, data, first, column) for column in range(table.columns)]
    # The count lies between `least` and `least + left`.
    least, left = each(0), len(table.rows)
    while left:
        step = (left + 1) // 2
        entry = _gather(builder, floats, data, least, step - 1)
        is_reached = builder.fcmp_unordered(">=", argument, entry)
        least = builder.select(is_reached, builder.add(least, each(step)), least)
        left -= step
    return [builder.sitofp(least, floats)]


def _data_of(module: ir.Module, table: Table) -> ir.GlobalVariable:
    known = vars(module).setdefault("tables", {})
    if table not in known:
        kind = ir.ArrayType(_BYTE, len(table.data))
        data = known[table] = ir.GlobalVariable(module, kind, module.get_unique_name("table"))
        data.initializer, data.global_constant, data.align = kind(bytearray(table.data)), True, 64
    return known[table]


def _gather(builder: ir.IRBuilder, floats: Any, data: Any, indices: Any, offset: int) -> Any:
    """`data[indices + offset]`, as floats."""
    lanes, module = floats.count, builder.module
    places, mask = ir.VectorType(ir.PointerType(), lanes), ir.VectorType(ir.IntType(1), lanes)
    start = f"getelementptr (double, ptr {{1}}, i64 {offset})"
    form = f"{{0}} = getelementptr double, ptr {start}, {indices.type} {{2}}"
    signature = ir.FunctionType(floats, [places, _SMALL, mask, floats])
    name = f"llvm.masked.gather.v{lanes}f64.v{lanes}p0"
    gather = module.globals.get(name) or ir.Function(module, signature, name)
    addresses = Line(builder, places, form, data, indices)
    return builder.call(gather, [addresses, _SMALL(8), mask([1] * lanes), floats(None)])
