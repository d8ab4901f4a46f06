"""Forward-mode derivatives of a graph: SymPy gives each operation's, the chain rule joins them.

A tangent maps a direction's index to a node. It is sparse, so structural zeros cost nothing.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import sympy

from .graph import (
    ONE,
    ZERO,
    Loop,
    Node,
    Scalar,
    apply,
    equal,
    held,
    in_order,
    node,
    power,
    result,
    total,
    where,
)

_Tangent = dict[int, Node]

_A, _B, _RESULT = sympy.symbols("a b result")
_EXPRESSIONS = {
    "add": _A + _B,
    "subtract": _A - _B,
    "multiply": _A * _B,
    "divide": _A / _B,
    "negative": -_A,
    "power": _A**_B,
    "arctan2": sympy.atan2(_A, _B),
    "expm1": sympy.exp(_A) - 1,
    "log1p": sympy.log(1 + _A),
}


@cache
def _partial(op: str, position: int) -> Any:
    expression = _EXPRESSIONS.get(op) or getattr(sympy, op.replace("arc", "a"))(_A)
    partial = sympy.diff(expression, (_A, _B)[position])
    if op == "power":
        return sympy.powsimp(partial)  # b*a**b/a is NaN at a = 0
    if op == "divide" and position == 1:
        return sympy.cancel(partial / expression) * _RESULT  # saves a division
    return partial


def _as_node(expression: Any, symbols: dict[Any, Node]) -> Node:
    if expression.is_Symbol:
        return symbols[expression]
    if expression.is_number:
        return node(float(expression))
    args = [_as_node(arg, symbols) for arg in expression.args]
    if expression.is_Add:
        return total(args)
    if expression.is_Mul:
        return reduce(Node.__mul__, args)
    return power(*args) if expression.is_Pow else apply(expression.func.__name__, *args)


def _varies_with(of: Node) -> Sequence[Node]:
    if of.is_condition or of.op == "floor":
        return ()
    return of.args[1:] if of.op in ("where", "with_derivative_of") else of.args


class _Tangents:
    """The tangents of every node met so far."""

    def __init__(self, seeds: dict[Node, _Tangent], directions: int) -> None:
        self._known = seeds
        self._directions = directions
        self._loops: dict[Node, list[_Tangent]] = {}

    def of(self, outputs: Sequence[Node]) -> list[_Tangent]:
        for current in in_order(outputs, self._known, _varies_with):
            self._known[current] = self._next(current)
        return [self._known[output] for output in outputs]

    def _next(self, current: Node) -> _Tangent:
        if current.op == "loop":
            self._loops[current] = self._carry_through(current)
        elif current.op == "result" and not current.is_condition:
            return self._loops[current.args[0]][int(current.value)]
        incoming = [self._known[arg] for arg in _varies_with(current)]
        if not any(incoming):
            return {}
        if current.op == "with_derivative_of":
            return incoming[0]
        if current.op == "fabs":
            return {d: where(current.args[0] < 0, -t, t) for d, t in incoming[0].items()}
        if current.op == "where":
            yes, no = incoming
            return {d: where(current.args[0], yes.get(d, 0.0), no.get(d, 0.0)) for d in yes | no}
        return _chain_rule(current, incoming)

    def _carry_through(self, loop_node: Node) -> list[_Tangent]:
        """Make the loop carry a tangent beside each of its numbers."""
        loop: Loop = loop_node.value
        carried = list(loop.variables)
        for variable in carried:
            directions = range(0 if variable.is_condition else self._directions)
            self._known[variable] = {d: Node("variable") for d in directions}
        starts, updates = self.of(loop.initial), self.of(loop.updated)
        results: list[_Tangent] = [{} for _ in carried]
        for variable, start, update, out in zip(carried, starts, updates, results, strict=True):
            for d, tangent in self._known[variable].items():
                loop.variables.append(tangent)
                loop.initial.append(start.get(d, ZERO))
                loop.updated.append(update.get(d, ZERO))
                out[d] = result(loop_node, len(loop.variables) - 1)
        return results


def _chain_rule(current: Node, incoming: list[_Tangent]) -> _Tangent:
    symbols = {_A: current.args[0], _B: current.args[-1], _RESULT: current}
    tangent: _Tangent = {}
    for position, operand_tangent in enumerate(incoming):
        if not operand_tangent:
            continue
        partial = _as_node(_partial(current.op, position), symbols)
        for d, change in operand_tangent.items():
            term = partial * change
            if current.op in ("sqrt", "power"):
                # The slope is infinite at 0, yet drag such as sqrt(v @ v) * v is smooth at rest.
                term = where(equal(change, 0.0), 0.0, term)
            tangent[d] = tangent.get(d, ZERO) + term
    return tangent


def jacobian(outputs: Sequence[Node], inputs: Sequence[Node]) -> list[list[Node]]:
    """Rows are outputs, columns are inputs."""
    seeds = {variable: {d: ONE} for d, variable in enumerate(inputs)}
    rows = _Tangents(seeds, len(inputs)).of(outputs)
    return [[row.get(d, ZERO) for d in range(len(inputs))] for row in rows]


def values_and_slopes(
    function: Callable[[list[Node]], Sequence[Node]],
    point: Sequence[Scalar],
    direction: Sequence[Scalar],
) -> tuple[list[Node], list[Node]]:
    """`function(point)` and its rates of change along `direction`. `point` is held fixed."""
    probe = [held(coordinate) for coordinate in point]
    values = list(function(probe))
    seeds = {at: {0: node(along)} for at, along in zip(probe, direction, strict=True)}
    return values, [row.get(0, ZERO) for row in _Tangents(seeds, 1).of(values)]
