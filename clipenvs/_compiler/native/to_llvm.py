"""Turns a graph into LLVM vector instructions that work on 8 lanes at once.

The vectors are explicit, so no auto-vectoriser has to be persuaded, and LLVM splits them to fit
whatever registers the CPU has. No lane's result depends on another lane.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from ..emitter import Emitter, Scope
from ..graph import FALSE, Loop, Node
from ..to_python import c_name
from .vector_maths import EXPANSIONS

LANES = 8
DOUBLE = ir.DoubleType()
VECTOR = ir.VectorType(DOUBLE, LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)

_INSTRUCTIONS = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
    "divide": "fdiv",
    "negative": "fneg",
    "logical_and": "and_",
    "logical_or": "or_",
    "logical_not": "not_",
    "where": "select",
}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "=="}
_INTRINSICS = {"sqrt", "fabs", "floor", "rint", "copysign", "fmuladd"}


class VectorCode(Emitter):
    def __init__(self, builder: ir.IRBuilder) -> None:
        self._builder = builder

    def constant(self, value: float) -> Any:
        element = ir.IntType(1) if isinstance(value, bool) else DOUBLE
        return ir.Constant(ir.VectorType(element, LANES), [value] * LANES)

    def operation(self, current: Node, scope: Scope) -> Any:
        op, args = current.op, [scope[arg] for arg in current.args]
        if op in _INSTRUCTIONS:
            return getattr(self._builder, _INSTRUCTIONS[op])(*args)
        if op in _COMPARISONS:
            return self._builder.fcmp_ordered(_COMPARISONS[op], *args)
        if op in _INTRINSICS:
            return self._call(f"llvm.{op}.v{LANES}f64", VECTOR, args)
        if op in EXPANSIONS:
            return self.emit([EXPANSIONS[op](*current.args)], scope)[0]
        if op == "two_to_the":
            return self._two_to_the(*args)
        return self._lane_by_lane(c_name(op.removeprefix("library_")), args)

    def loop(self, loop: Loop, scope: Scope) -> list[Any]:
        """Runs while any lane is going. The lanes that have stopped keep their values."""
        builder, runs_once = self._builder, loop.updated[0] is FALSE
        initial = self.emit(loop.initial, scope)
        before, body, after = builder.block, *(builder.append_basic_block() for _ in range(2))
        # Marked unlikely, so that registers are spilled on the rare path and not on the usual one.
        builder.cbranch(self._any(initial[0]), body, after).set_weights([1, 1000])

        builder.position_at_end(body)
        carried = initial if runs_once else [builder.phi(value.type) for value in initial]
        updated = self.emit(loop.updated, scope | dict(zip(loop.variables, carried, strict=True)))
        kept = [builder.select(carried[0], *pair) for pair in zip(updated, carried, strict=True)]
        end_of_body = builder.block
        if runs_once:
            builder.branch(after)
        else:
            builder.cbranch(self._any(kept[0]), body, after)

        builder.position_at_end(after)
        final = [builder.phi(value.type) for value in initial]
        for phis in [final] if runs_once else [final, carried]:
            for phi, first, last in zip(phis, initial, kept, strict=True):
                phi.add_incoming(first, before)
                phi.add_incoming(last, end_of_body)
        return final

    def _any(self, conditions: Any) -> Any:
        bits = self._builder.bitcast(conditions, ir.IntType(LANES))
        return self._builder.icmp_unsigned("!=", bits, bits.type(0))

    def _two_to_the(self, k: Any) -> Any:
        # Adding 2**52 puts the biased exponent in the low bits, from where it is shifted home.
        bits = self._builder.bitcast(
            self._builder.fadd(k, self.constant(2.0**52 + 1023)), _INTEGERS
        )
        return self._builder.bitcast(self._builder.shl(bits, _INTEGERS([52] * LANES)), VECTOR)

    def _lane_by_lane(self, name: str, args: Sequence[Any]) -> Any:
        vector = self.constant(0.0)
        for lane in map(ir.IntType(32), range(LANES)):
            elements = [self._builder.extract_element(arg, lane) for arg in args]
            vector = self._builder.insert_element(vector, self._call(name, DOUBLE, elements), lane)
        return vector

    def _call(self, name: str, kind: Any, args: Sequence[Any]) -> Any:
        module = self._builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(kind, [kind] * len(args)), name)
        return self._builder.call(module.globals[name], args)
