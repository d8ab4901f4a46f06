"""Translates a function's source to LLVM's IR, with each function that it calls written in place.

A name that is assigned once stands for its value. One that is assigned again lives on the stack,
and keeps the type of its first value.
"""

import ast
import inspect
import operator
import textwrap
from collections import ChainMap, Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from llvmlite import ir

from ..native.machine_code import on_stack
from ..native.to_llvm import DOUBLE, FLAG, INDEX, alignment_of
from . import values
from .values import Intrinsic, View, as_value, is_known, operate, truth, widened

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod,
    ast.Pow: operator.pow, ast.LShift: operator.lshift, ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.BitXor: operator.xor,
    ast.USub: operator.neg, ast.Not: operator.not_, ast.Invert: operator.invert,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Eq: operator.eq,
    ast.NotEq: operator.ne, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip


def inline(builder: ir.IRBuilder, function: Any, *arguments: Any, **keywords: Any) -> Any:
    """Emit a call of `function`, and give its result."""
    if isinstance(function, Intrinsic):
        return function.lower(builder, *arguments)
    if isinstance(getattr(function, "source", None), values.Source):
        return _Frame(builder, function).run(arguments, keywords)
    if is_known(arguments) or (isinstance(function, type) and issubclass(function, tuple)):
        return function(*arguments, **keywords)
    if inspect.isfunction(function):
        raise TypeError(f"{function.__name__} must be marked @compiled")
    if function is operator.pow and as_value(arguments[1]).type == INDEX:
        base, exponent = arguments
        return inline(builder, values.whole_power, widened(builder, base, DOUBLE), exponent)
    return operate(builder, function, *arguments)


@cache
def _definition(function: Any) -> ast.FunctionDef:
    first = function.__code__.co_firstlineno
    lines = inspect.getblock(function.source.lines[first - 1 :])
    tree = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1)
    return next(each for each in tree.body if isinstance(each, ast.FunctionDef))


class _Frame(ast.NodeVisitor):
    """One call. Visiting a statement emits it, and visiting an expression gives its value."""

    def __init__(self, builder: ir.IRBuilder, function: Any) -> None:
        self._builder, self._function, self._tree = builder, function, _definition(function)
        nodes = list(ast.walk(self._tree))
        self._assignments = Counter(
            each.arg if isinstance(each, ast.arg) else each.id
            for each in nodes
            if isinstance(each, ast.arg)
            or (isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store))
        )
        self._assignments["return"] = sum(isinstance(each, ast.Return) for each in nodes)
        outer = dict(inspect.getclosurevars(function).nonlocals)
        self._names = ChainMap({"return": None}, outer, function.__globals__, function.__builtins__)
        self._slots: dict[str, ir.Value] = {}
        self._exit = builder.append_basic_block()
        self._loops: list[dict[type, ir.Block]] = []  # where `break` and `continue` lead

    def run(self, arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
        bound = inspect.signature(self._function).bind(*arguments, **keywords)
        bound.apply_defaults()
        for name, value in bound.arguments.items():
            self._bind(name, value)
        self._block(self._tree.body, then=self._exit)
        self._builder.position_at_end(self._exit)
        return self._read("return")

    def generic_visit(self, node: ast.AST) -> Any:
        raise TypeError(f"compiled code has no {type(node).__name__}")

    def _block(self, statements: Sequence[ast.stmt], then: ir.Block) -> None:
        for statement in statements:
            try:
                if not self._builder.block.is_terminated:
                    self.visit(statement)
            except Exception as error:
                error.add_note(f"in {self._function.__qualname__}, line {statement.lineno}")
                raise
        if not self._builder.block.is_terminated:
            self._builder.branch(then)

    def _bind(self, name: str, value: Any) -> None:
        if self._assignments[name] <= 1 or value is None:
            self._names[name] = value
            return
        if name not in self._slots:
            self._slots[name] = on_stack(self._builder, as_value(value).type)
        self._store(value, self._slots[name])

    def _read(self, name: str) -> Any:
        slot = self._slots.get(name)
        return self._names[name] if slot is None else self._builder.load(slot)

    def _store(self, value: Any, address: ir.Value) -> None:
        kind = address.type.pointee
        self._builder.store(widened(self._builder, value, kind), address, alignment_of(kind))

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Tuple):
            for each, part in zip(target.elts, value, strict=True):
                self._assign(each, part)
        elif isinstance(target, ast.Subscript):
            container, index = self.visit(target.value), self.visit(target.slice)
            self._store(value, values.place(self._builder, container, index))
        elif isinstance(target, ast.Name):
            self._bind(target.id, value)
        else:
            self.generic_visit(target)

    def _apply(self, op: ast.AST, *operands: Any) -> Any:
        return inline(self._builder, _OPERATORS[type(op)], *operands)

    def _loop(
        self, node: ast.For | ast.While, test: Callable[[], Any], step: Callable[[], Any]
    ) -> None:
        if node.orelse:
            raise TypeError("compiled code has no else after a loop")
        builder = self._builder
        head, inside, onward, after = (builder.append_basic_block() for _ in range(4))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(truth(builder, test()), inside, after)
        builder.position_at_end(inside)
        self._loops.append({ast.Break: after, ast.Continue: onward})
        self._block(node.body, then=onward)
        self._loops.pop()
        builder.position_at_end(onward)
        step()
        builder.branch(head)
        builder.position_at_end(after)

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        self._assign(node.target, self.visit(node.value or node))

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        operands = self.visit(node.target), self.visit(node.value)
        self._assign(node.target, self._apply(node.op, *operands))

    def visit_Return(self, node: ast.Return) -> None:
        self._bind("return", node.value and self.visit(node.value))
        self._builder.branch(self._exit)

    def visit_Break(self, node: ast.Break | ast.Continue) -> None:
        self._builder.branch(self._loops[-1][type(node)])

    visit_Continue = visit_Break

    def visit_If(self, node: ast.If) -> None:
        builder, test = self._builder, self.visit(node.test)
        yes, no, after = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(truth(builder, test), yes, no)
        for block, body, answer in ((yes, node.body, True), (no, node.orelse, False)):
            builder.position_at_end(block)
            self._block([] if is_known(test) and bool(test) != answer else body, then=after)
        builder.position_at_end(after)

    def visit_While(self, node: ast.While) -> None:
        self._loop(node, lambda: self.visit(node.test), lambda: None)

    def visit_For(self, node: ast.For) -> None:
        if not (isinstance(node.iter, ast.Call) and self.visit(node.iter.func) is range):
            raise TypeError("compiled code loops only over a range, with a constant step")
        builder, limits = self._builder, [self.visit(each) for each in node.iter.args]
        first, end, stride = (*([0] * (len(limits) == 1)), *limits, 1)[:3]
        counter = on_stack(builder, INDEX)
        self._store(first, counter)

        def goes_on() -> Any:
            self._assign(node.target, builder.load(counter))
            is_short_of = operator.lt if stride > 0 else operator.gt
            return operate(builder, is_short_of, builder.load(counter), end)

        def advance() -> None:
            builder.store(builder.add(builder.load(counter), INDEX(stride), flags=["nsw"]), counter)

        self._loop(node, goes_on, advance)

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def visit_Name(self, node: ast.Name) -> Any:
        return self._read(node.id)

    def visit_Tuple(self, node: ast.Tuple) -> tuple[Any, ...]:
        return tuple(map(self.visit, node.elts))

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        owner = self.visit(node.value)
        if isinstance(owner, View) and node.attr == "size":
            return owner.length(self._builder)
        return getattr(owner, node.attr)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        container, index = self.visit(node.value), self.visit(node.slice)
        if isinstance(container, tuple):
            return container[index]
        found = values.place(self._builder, container, index)
        if isinstance(found, View):
            return found
        value = self._builder.load(found, align=alignment_of(found.type.pointee))
        return self._builder.trunc(value, FLAG) if value.type == values.BYTE else value

    def visit_Call(self, node: ast.Call) -> Any:
        keywords = {str(each.arg): self.visit(each.value) for each in node.keywords}
        return inline(self._builder, self.visit(node.func), *map(self.visit, node.args), **keywords)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return self._apply(node.op, self.visit(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return self._apply(node.op, self.visit(node.left), self.visit(node.right))

    def visit_Compare(self, node: ast.Compare) -> Any:
        operands = [self.visit(each) for each in (node.left, *node.comparators)]
        result, *others = map(self._apply, node.ops, operands, operands[1:])
        for other in others:
            result = self._apply(ast.BitAnd(), result, other)
        return result

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        first, *others = node.values
        rest = others[0] if len(others) == 1 else ast.BoolOp(node.op, others)
        is_and = isinstance(node.op, ast.And)
        branches = (rest, ast.Constant(False)) if is_and else (ast.Constant(True), rest)
        return truth(self._builder, self.visit(ast.IfExp(first, *branches)))

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        builder, test = self._builder, self.visit(node.test)
        if is_known(test):
            return self.visit(node.body if test else node.orelse)
        yes, no, after = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(truth(builder, test), yes, no)
        ends = []
        for block, expression in ((yes, node.body), (no, node.orelse)):
            builder.position_at_end(block)
            ends.append((self.visit(expression), builder.block))
        kind = values.widest(*(value for value, _ in ends))
        builder.position_at_end(after)
        result = builder.phi(kind)
        for value, block in ends:
            builder.position_at_end(block)
            result.add_incoming(widened(builder, value, kind), block)
            builder.branch(after)
        builder.position_at_end(after)
        return result
