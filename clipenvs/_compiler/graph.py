"""A graph of scalar operations, in which equal subexpressions are one node.

Sharing is what keeps RK4 and its derivatives small: written out as a tree, each stage would hold a
copy of the one before for every use of a state variable. Operations bear their NumPy names.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeAlias
from weakref import ref

import numpy as np

Scalar: TypeAlias = "Node | float"

_CONDITIONS = {"less", "less_equal", "equal", "logical_and", "logical_or", "logical_not"}


@dataclass(eq=False, repr=False, slots=True, weakref_slot=True)
class Node:
    """One number or condition, never changed. `==` is identity; `equal` builds the comparison."""

    op: str
    args: tuple[Node, ...] = ()
    value: Any = None
    is_condition: bool = False

    def __add__(self, other: Scalar) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Scalar) -> Node:
        return apply("subtract", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("subtract", other, self)

    def __mul__(self, other: Scalar) -> Node:
        return apply("multiply", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("multiply", other, self)

    def __truediv__(self, other: Scalar) -> Node:
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("divide", other, self)

    def __neg__(self) -> Node:
        return apply("negative", self)

    def __abs__(self) -> Node:
        return apply("fabs", self)

    def __lt__(self, other: Scalar) -> Node:
        return apply("less", self, other)

    def __le__(self, other: Scalar) -> Node:
        return apply("less_equal", self, other)

    def __gt__(self, other: Scalar) -> Node:
        return apply("less", other, self)

    def __ge__(self, other: Scalar) -> Node:
        return apply("less_equal", other, self)

    def __and__(self, other: Scalar) -> Node:
        return apply("logical_and", self, other)

    def __or__(self, other: Scalar) -> Node:
        return apply("logical_or", self, other)

    def __invert__(self) -> Node:
        return apply("logical_not", self)

    def __bool__(self) -> bool:
        raise TypeError("a node has no truth value until it is run: use where()")


_nodes: dict[tuple[Any, ...], ref[Node]] = {}


def _shared(key: tuple[Any, ...], *fields: Any) -> Node:
    """The one node with this key. A WeakValueDictionary forgets in Python code, which is slow, and
    in which an exception from a signal handler would be lost."""
    if (known := _nodes.get(key)) is None or (found := known()) is None:
        found = Node(*fields)
        _nodes[key] = ref(found, partial(_nodes.pop, key))
    return found


def node(x: Scalar) -> Node:
    """`x` itself, or the constant that holds it."""
    if isinstance(x, Node):
        return x
    is_condition = isinstance(x, bool | np.bool_)
    value = bool(x) if is_condition else float(x)
    return _shared(("constant", repr(value)), "constant", (), value, is_condition)


ZERO, ONE, TRUE, FALSE = node(0.0), node(1.0), node(True), node(False)


def variables(count: int) -> list[Node]:
    return [Node("variable") for _ in range(count)]


def number(x: Scalar) -> Node:
    """`x` as a number: a condition counts as 0 or 1."""
    x = node(x)
    return where(x, 1.0, 0.0) if x.is_condition else x


def _condition(x: Scalar) -> Node:
    x = node(x)
    return x if x.is_condition else ~equal(x, 0.0)


def apply(op: str, *operands: Scalar) -> Node:
    """The node for `op(*operands)`, folded where the operands already settle it."""
    is_condition = op in _CONDITIONS
    if op == "where":
        test, *branches = map(node, operands)
        is_condition = all(branch.is_condition for branch in branches)
        args = (_condition(test), *(branches if is_condition else map(number, branches)))
    else:
        args = tuple(map(_condition if op.startswith("logical") else number, operands))
    folded = _folded(op, args)
    if folded is not None:
        return folded
    return _shared((op, *map(id, args)), op, args, None, is_condition)


def _folded(op: str, args: tuple[Node, ...]) -> Node | None:
    first, last = args[0], args[-1]
    if op == "where":
        return args[1] if first is TRUE or args[1] is last else last if first is FALSE else None
    if all(arg.op == "constant" for arg in args) and hasattr(np, op):
        with np.errstate(all="ignore"):
            return node(getattr(np, op)(*(arg.value for arg in args)))
    if last is _IDENTITY.get(op):
        return first
    if first is _IDENTITY.get(op) and op not in ("subtract", "divide"):
        return last
    if _ABSORBING.get(op) in args:
        return _ABSORBING[op]
    return None


_IDENTITY = {
    "add": ZERO,
    "subtract": ZERO,
    "multiply": ONE,
    "divide": ONE,
    "logical_and": TRUE,
    "logical_or": FALSE,
}
_ABSORBING = {"multiply": ZERO, "logical_and": FALSE, "logical_or": TRUE}


def where(test: Scalar, if_true: Scalar, if_false: Scalar) -> Node:
    return apply("where", test, if_true, if_false)


def equal(a: Scalar, b: Scalar) -> Node:
    return apply("equal", a, b)


def is_finite(x: Node) -> Node:
    return abs(x) < np.inf


def minimum(a: Scalar, b: Scalar) -> Node:
    """The smaller, or `a` on a tie or a NaN."""
    return where(node(b) < a, b, a)


def maximum(a: Scalar, b: Scalar) -> Node:
    """The larger, or `a` on a tie or a NaN."""
    return where(node(b) > a, b, a)


def power(base: Scalar, exponent: Scalar) -> Node:
    """Small whole powers become products, which are quicker and smooth at zero."""
    base, exponent = number(base), number(exponent)
    if exponent.op == "constant" and abs(exponent.value) <= 8:
        if exponent.value < 0:
            return 1.0 / power(base, -exponent.value)
        if exponent.value == 0.5:
            return apply("sqrt", base)
        if exponent.value.is_integer():
            return reduce(Node.__mul__, [base] * int(exponent.value), ONE)
    return apply("power", base, exponent)


def total(terms: Iterable[Scalar]) -> Node:
    return reduce(Node.__add__, terms, ZERO)


def any_of(conditions: Iterable[Node]) -> Node:
    return reduce(Node.__or__, conditions, FALSE)


def select(index: Node, options: Sequence[Scalar]) -> Node:
    """`options[index]`, or the first option for an index out of range."""
    chosen = node(options[0])
    for position, option in enumerate(options[1:], start=1):
        chosen = where(equal(index, position), option, chosen)
    return chosen


def argmin(values: Sequence[Node]) -> tuple[Node, Node]:
    """The smallest value and its index: the first on a tie, and -1 if none is below infinity."""
    least, index = node(np.inf), node(-1.0)
    for position, value in enumerate(values):
        least, index = minimum(least, value), where(value < least, position, index)
    return least, index


def with_derivative_of(value: Scalar, surrogate: Node) -> Node:
    """A node that has the value of the first argument and the derivative of the second."""
    return Node("with_derivative_of", (number(value), surrogate))


def held(value: Scalar) -> Node:
    """`value` with no derivative."""
    return with_derivative_of(value, ZERO)


@dataclass(eq=False)
class Loop:
    """Values that start at `initial` and become `updated` for as long as the first is true."""

    variables: list[Node]
    initial: list[Node]
    updated: list[Node]

    @property
    def runs_once(self) -> bool:
        return self.updated[0] is FALSE


def repeat(body: Callable[..., Sequence[Scalar]], *initial: Scalar) -> list[Node]:
    """`while going: going, *values = body(*values)`, from `initial = going, *values`."""
    start = [node(value) for value in initial]
    carried = [Node("variable", is_condition=value.is_condition) for value in start]
    loop = Node("loop", value=Loop(carried, start, [node(new) for new in body(*carried[1:])]))
    return [result(loop, index) for index in range(1, len(start))]


def result(loop: Node, index: int) -> Node:
    return Node("result", (loop,), index, loop.value.variables[index].is_condition)


def when(test: Node, rare: Sequence[Node], usual: Sequence[Node]) -> list[Node]:
    """Like `where` over lists, but `rare` is only worked out if it is needed."""
    if test is FALSE:
        return list(usual)
    return repeat(lambda *_: [False, *rare], test, *usual)


def call(operation: Hashable, args: Sequence[Scalar], count: int) -> list[Node]:
    """The `count` results of a `Compound`."""
    numbers = tuple(map(number, args))
    made = _shared((operation, *map(id, numbers)), "call", numbers, operation)
    return [_shared((i, id(made)), "result", (made,), i) for i in range(count)]


ALIASES = ("with_derivative_of", "slope_of")  # each has the value of its first argument


def _operands(of: Node) -> Sequence[Node]:
    return of.args[:1] if of.op in ALIASES else of.args


def in_order(
    outputs: Iterable[Node],
    known: Container[Node] = (),
    needs: Callable[[Node], Sequence[Node]] = _operands,
) -> list[Node]:
    """The nodes that `outputs` need and that are not `known`, each after its own needs."""
    ordered: dict[Node, None] = {}
    pending = [(output, False) for output in reversed(list(outputs))]
    while pending:
        current, is_ready = pending.pop()
        if current in ordered or current in known:
            continue
        if is_ready:
            ordered[current] = None
        else:
            pending.append((current, True))
            pending.extend((need, False) for need in reversed(needs(current)))
    return list(ordered)


@dataclass(frozen=True)
class Program:
    inputs: Sequence[Node]
    outputs: Sequence[Node]
