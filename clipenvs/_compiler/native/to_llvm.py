"""Turns a graph into LLVM vector instructions that work on 8 lanes at once.

The vectors are explicit, so no auto-vectoriser has to be persuaded, and LLVM splits them to fit
whatever registers the CPU has. No lane's result depends on another lane.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir

from ..emitter import Emitter, Scope
from ..graph import Loop, Node, Program, apply, in_order, number, variables
from ..linear_solve import LinearSolve
from ..subroutine import Subroutine
from ..tables import Table
from ..to_python import c_name
from .background import carry_on
from .gathers import looked_up
from .lines import arithmetic, load_row, store_row
from .machine_code import new_function, on_stack, tune_for_long_blocks
from .vector_maths import EXPANSIONS, expansion_as_call

LANES = 8
DOUBLE, INDEX, FLAG = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
VECTOR = ir.VectorType(DOUBLE, LANES)
_INTEGERS = ir.VectorType(INDEX, LANES)
SUCCESS = 1
_MOST_EXPANSIONS = 4  # in a subroutine. Each takes as long to compile as a hundred sums

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INSTRUCTIONS = {
    "negative": "fneg",
    "logical_and": "and_",
    "logical_or": "or_",
    "logical_not": "not_",
    "where": "select",
}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "=="}
_INTRINSICS = {"sqrt", "fabs", "floor", "rint", "copysign", "fmuladd"}


class InMemory(NamedTuple):
    """A value that is loaded at each use. Loaded once, it would only be spilled again."""

    pointer: Any
    row: int


class _Splat(ir.Value):  # type: ignore[misc]
    """A constant in every lane. llvmlite's own would format it eight times over at each use."""

    def __init__(self, element: ir.Type, value: float) -> None:
        self.type = ir.VectorType(element, LANES)
        self._text = f"splat ({element(value)})"

    def get_reference(self) -> str:
        return self._text

    def __str__(self) -> str:
        return f"{self.type} {self._text}"


def alignment_of(kind: ir.Type) -> int | None:
    """Lanes ask for no more than a float does, which is all that the gate asks of an array."""
    return 8 if kind == VECTOR else None


def rows_signature(pointers: int) -> ir.FunctionType:
    return ir.FunctionType(INDEX, [VECTOR.as_pointer()] * pointers)


def define(
    module: ir.Module,
    name: str,
    inputs: Sequence[Sequence[Node]],
    outputs: Sequence[Node],
    subroutine: Subroutine | None = None,
) -> ir.Function:
    """A C function of a pointer to the rows of each list of inputs, and one to the outputs' rows.

    It returns `SUCCESS`. An input may be any node, which is then not worked out again.
    """
    builder = new_function(module, rows_signature(len(inputs) + 1), name)
    tune_for_long_blocks(builder.function)
    code, scope = VectorCode(builder), Scope()
    if subroutine is not None:
        builder.function.linkage, code.may_fuse = "internal", subroutine.is_derivative
        expansions = sum(each.op in EXPANSIONS for each in in_order(outputs))
        code.calls_expansions = expansions > _MOST_EXPANSIONS
    for nodes, pointer in zip(inputs, builder.function.args, strict=False):
        for row, each in enumerate(nodes):
            if each.op != "constant":
                scope[each] = InMemory(pointer, row)
                if each.is_condition:
                    scope[each] = builder.fcmp_ordered(">", code.loaded(scope[each]), VECTOR(None))
    code.store(outputs, builder.function.args[-1], scope)
    builder.ret(INDEX(SUCCESS))
    return builder.function


def call_library(builder: ir.IRBuilder, op: str, args: Sequence[Any]) -> Any:
    """One of LLVM's own functions, on floats or on lanes, or else the C library's, on floats."""
    module, kind = builder.module, args[0].type
    suffix = "f64" if kind == DOUBLE else f"v{LANES}f64"
    name = f"llvm.{op}.{suffix}" if op in _INTRINSICS else c_name(op)
    if name not in module.globals:
        ir.Function(module, ir.FunctionType(kind, [kind] * len(args)), name)
    return builder.call(module.globals[name], args)


def compounds_of(module: ir.Module) -> dict[Subroutine | LinearSolve, ir.Function]:
    """Those that the module calls. A solve is only declared, and has to be linked in."""
    found: dict[Subroutine | LinearSolve, ir.Function] = vars(module).setdefault("compounds", {})
    return found


@cache
def _lane_by_lane(op: str, arity: int) -> Subroutine:
    inputs = variables(arity)
    return Subroutine(Program(inputs, [apply(f"each_{op}", *inputs)]))


class VectorCode(Emitter):
    def __init__(self, builder: ir.IRBuilder) -> None:
        self._builder = builder
        self.calls_expansions = self.may_fuse = False
        # For arguments, by size. Used again, it is still in the CPU's cache.
        self._spare_room: dict[int, list[Any]] = defaultdict(list)

    def values(self, outputs: Sequence[Node], scope: Scope) -> list[Any]:
        return [self.loaded(each) for each in self.emit(outputs, scope)]

    def loaded(self, value: Any) -> Any:
        return load_row(self._builder, VECTOR, *value) if type(value) is InMemory else value

    def store(self, outputs: Sequence[Node], pointer: Any, scope: Scope) -> None:
        for row, output in enumerate(outputs):
            carry_on()
            [value] = self.values([number(output)], scope)
            store_row(self._builder, value, pointer, row)

    def constant(self, value: float) -> Any:
        return _Splat(FLAG if isinstance(value, bool) else DOUBLE, value)

    def operation(self, current: Node, scope: Scope) -> Any:
        op = current.op
        if op in EXPANSIONS:
            [x] = current.args
            expansion = expansion_as_call(op, x) if self.calls_expansions else EXPANSIONS[op](x)
            return self.emit([expansion], scope)[0]
        if op in _ARITHMETIC:
            flag = " contract" if self.may_fuse and op != "divide" else ""
            return arithmetic(
                self._builder, _ARITHMETIC[op] + flag, *self._operands(current, scope)
            )
        if op in _INSTRUCTIONS:
            return getattr(self._builder, _INSTRUCTIONS[op])(*self._operands(current, scope))
        if op in _COMPARISONS:
            return self._builder.fcmp_ordered(_COMPARISONS[op], *self._operands(current, scope))
        if op in _INTRINSICS:
            return call_library(self._builder, op, self._operands(current, scope))
        if op == "two_to_the":
            return self._two_to_the(*self._operands(current, scope))
        if op.startswith("each_"):
            return self._each_lane(op.removeprefix("each_"), self._operands(current, scope))
        subroutine = _lane_by_lane(op.removeprefix("library_"), len(current.args))
        return self.emit(subroutine(current.args), scope)[0]

    def _operands(self, current: Node, scope: Scope) -> list[Any]:
        return [self.loaded(scope[arg]) for arg in current.args]

    def call(self, current: Node, scope: Scope) -> list[Any]:
        called, builder = current.value, self._builder
        if isinstance(called, Table):
            return looked_up(builder, called, *self.values(current.args, scope))
        count = len(called(current.args))
        spare = self._spare_room[len(current.args)]
        inputs = spare.pop() if spare else on_stack(builder, VECTOR, len(current.args))
        outputs = on_stack(builder, VECTOR, count)
        self.store(current.args, inputs, scope)
        builder.call(self._function_of(called), [inputs, outputs])
        spare.append(inputs)
        return [InMemory(outputs, row) for row in range(count)]

    def _function_of(self, called: Subroutine | LinearSolve) -> ir.Function:
        module = self._builder.module
        if called not in (known := compounds_of(module)):
            if isinstance(called, LinearSolve):
                name = module.get_unique_name("solve")
                known[called] = ir.Function(module, rows_signature(2), name)
            else:
                name, program = module.get_unique_name("subroutine"), called.program
                known[called] = define(module, name, [program.inputs], program.outputs, called)
        return known[called]

    def loop(self, loop: Loop, scope: Scope) -> list[Any]:
        """Runs while any lane is going. The lanes that have stopped keep their values."""
        builder, runs_once = self._builder, loop.runs_once
        initial = self.values(loop.initial, scope)
        before, body, after = builder.block, *(builder.append_basic_block() for _ in range(2))
        # Marked unlikely, so that registers are spilled on the rare path and not on the usual one.
        builder.cbranch(self._any(initial[0]), body, after).set_weights([1, 1000])

        builder.position_at_end(body)
        carried = initial if runs_once else [builder.phi(value.type) for value in initial]
        updated = self.values(loop.updated, scope | dict(zip(loop.variables, carried, strict=True)))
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

    def _each_lane(self, op: str, args: Sequence[Any]) -> Any:
        vector = self.constant(0.0)
        for lane in map(ir.IntType(32), range(LANES)):
            elements = [self._builder.extract_element(arg, lane) for arg in args]
            value = call_library(self._builder, op, elements)
            vector = self._builder.insert_element(vector, value, lane)
        return vector
