"""The few instructions that make up nearly all of a graph's code, written straight to text.

llvmlite's own take several times as long to make and to print as LLVM takes to read them.
"""

from itertools import count
from typing import Any

from llvmlite import ir

_numbers = count()


class Line(ir.Value):  # type: ignore[misc]
    """An instruction, and the value that it gives. `{0}` in its form is that value's name."""

    def __init__(self, builder: ir.IRBuilder, kind: ir.Type, form: str, *operands: Any) -> None:
        self.type, self.operands, self._name = kind, operands, f"%v{next(_numbers)}"
        self._text = form.format(self._name, *[each.get_reference() for each in operands])
        builder._insert(self)

    def get_reference(self) -> str:
        return self._name

    def __str__(self) -> str:
        return self._text


def arithmetic(builder: ir.IRBuilder, instruction: str, a: Any, b: Any) -> Line:
    return Line(builder, a.type, f"{{0}} = {instruction} {a.type} {{1}}, {{2}}", a, b)


def load_row(builder: ir.IRBuilder, kind: ir.Type, rows: Any, row: int) -> Line:
    access = f"{{0}} = load {kind}, ptr {{0}}.at, align 8"
    return Line(builder, kind, _place(kind, row) + access, rows)


def store_row(builder: ir.IRBuilder, value: Any, rows: Any, row: int) -> None:
    access = f"store {value.type} {{2}}, ptr {{0}}.at, align 8"
    Line(builder, ir.VoidType(), _place(value.type, row) + access, rows, value)


def _place(kind: ir.Type, row: int) -> str:
    return f"{{0}}.at = getelementptr inbounds {kind}, ptr {{1}}, i64 {row}\n"
