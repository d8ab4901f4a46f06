"""Reverse-mode derivatives of a graph: p' J for a few times the cost of the values."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from .graph import (
    FALSE,
    TRUE,
    ZERO,
    Loop,
    Node,
    Scalar,
    any_of,
    equal,
    in_order,
    node,
    repeat,
    result,
    when,
    where,
)
from .slopes import STEEP_AT_ZERO, Overflows, slopes, varies_with


class _Cotangent(NamedTuple):
    """Forward mode drops a branch that is not taken, NaN and all. Going backwards, a zero meets
    that NaN in a product. These flags say where such a product must count as zero."""

    value: Node
    may_be_unused: bool = False
    may_be_steep: bool = False

    def plus(self, other: "_Cotangent") -> "_Cotangent":
        return _Cotangent(
            self.value + other.value,
            self.may_be_unused and other.may_be_unused,
            self.may_be_steep or other.may_be_steep,
        )

    def times(self, slope: Node) -> Node:
        is_zero = equal(self.value, 0.0) if self.may_be_unused else FALSE
        is_zero |= equal(slope, 0.0) if self.may_be_steep else FALSE
        product = slope * self.value
        return product if slope.op == "constant" else where(is_zero, 0.0, product)


def pull_back(
    outputs: Sequence[Node], cotangents: Sequence[Scalar], inputs: Sequence[Node]
) -> list[Node]:
    """The derivative of the sum of `cotangents * outputs` by each of `inputs`."""
    return _Sweep(inputs).run(outputs, [_Cotangent(node(each)) for each in cotangents])


def _sources(of: Node) -> Sequence[Node]:
    return of.value.initial if of.op == "loop" and not of.value.runs_once else varies_with(of)


class _Sweep:
    def __init__(self, inputs: Sequence[Node]) -> None:
        self._inputs = inputs
        self._active = set(inputs)
        self._overflows = Overflows()
        self._terms: dict[Node, list[_Cotangent]] = defaultdict(list)
        self._of_results: dict[Node, dict[int, _Cotangent]] = defaultdict(dict)

    def run(self, outputs: Sequence[Node], cotangents: Sequence[_Cotangent]) -> list[Node]:
        order = in_order(outputs, self._active, _sources)
        for current in order:
            self._overflows.meet(current)
            if current.op == "loop" or not self._active.isdisjoint(varies_with(current)):
                self._active.add(current)
        self._add_all(outputs, cotangents)
        for current in reversed(order):
            if current in self._of_results:
                through = self._through_call if current.op == "call" else self._through_loop
                through(current, self._of_results[current])
            elif current in self._terms:
                self._through(current, self._total(current))
        return [self._total(each).value if each in self._terms else ZERO for each in self._inputs]

    def _total(self, of: Node) -> _Cotangent:
        return reduce(_Cotangent.plus, self._terms[of])

    def _add_all(self, nodes: Sequence[Node], cotangents: Sequence[_Cotangent]) -> None:
        for each, cotangent in zip(nodes, cotangents, strict=True):
            if each in self._active and cotangent.value is not ZERO:
                self._terms[each].append(cotangent)

    def _through(self, current: Node, cotangent: _Cotangent) -> None:
        if current.op == "result":
            self._of_results[current.args[0]][current.value] = cotangent
            return
        if current.op == "with_derivative_of":
            shares = [cotangent]
        elif current.op == "where":
            test, value = current.args[0], cotangent.value
            branches = where(test, value, 0.0), where(test, 0.0, value)
            shares = [_Cotangent(each, True, cotangent.may_be_steep) for each in branches]
        else:
            shares = [
                _Cotangent(
                    cotangent.times(slope),
                    cotangent.may_be_unused or self._overflows.is_absorbed(current, position),
                    cotangent.may_be_steep or current.op in STEEP_AT_ZERO,
                )
                for position, slope in enumerate(slopes(current))
            ]
        self._add_all(varies_with(current), shares)

    def _through_call(self, current: Node, given: dict[int, _Cotangent]) -> None:
        seeds = [given[i].value if i in given else ZERO for i in range(max(given) + 1)]
        are_wanted = [arg in self._active for arg in current.args]
        found = current.value.pull_back(current.args, seeds, are_wanted)
        may_be_unused = all(each.may_be_unused for each in given.values())
        if may_be_unused:
            is_used = any_of(~equal(each.value, 0.0) for each in given.values())
            found = [where(is_used, each, 0.0) for each in found]
        self._add_all(current.args, [_Cotangent(each, may_be_unused) for each in found])

    def _through_loop(self, current: Node, given: dict[int, _Cotangent]) -> None:
        """A loop's body may read anything, so it is followed all the way back to the inputs."""
        loop: Loop = current.value
        if loop.runs_once:
            rare, usual = (
                _Sweep(self._inputs).run([branch[i] for i in given], list(given.values()))
                for branch in (loop.updated, loop.initial)
            )
            by_inputs = _when_needed(loop.initial[0], rare, usual)
        else:
            by_initial, by_inputs = _backwards(loop, given, self._inputs)
            self._add_all(loop.initial, [_Cotangent(each, True) for each in by_initial])
        self._add_all(self._inputs, [_Cotangent(each) for each in by_inputs])


def _when_needed(test: Node, rare: list[Node], usual: list[Node]) -> list[Node]:
    differing = [
        i for i, pair in enumerate(zip(rare, usual, strict=True)) if pair[0] is not pair[1]
    ]
    found = when(test, [rare[i] for i in differing], [usual[i] for i in differing])
    chosen = dict(zip(differing, found, strict=True))
    return [chosen.get(i, each) for i, each in enumerate(usual)]


def _backwards(
    loop: Loop, given: dict[int, _Cotangent], inputs: Sequence[Node]
) -> tuple[list[Node], list[Node]]:
    """The cotangents of a loop's first values and of the inputs, from its last turn to its first.

    Each turn's values are worked out again from the start. Such loops are rare and short, so that
    is cheaper than a tape with room for the longest.
    """
    size = len(loop.variables)

    def turn_back(turn: Node, *carried: Node) -> list[Scalar]:
        seeds = [_Cotangent(each, True) for each in carried[:size]]
        found = _Sweep([*loop.variables, *inputs]).run(loop.updated, seeds)
        found = _with_values(loop.variables, _run(loop, turn - 1)[:-1], found)
        return [turn > 1, turn - 1, *found[:size], *map(Node.__add__, carried[size:], found[size:])]

    last = [given[i].value if i in given else ZERO for i in range(size)]
    turns = _run(loop, node(float("inf")))[-1]
    _, *found = repeat(turn_back, turns > 0, turns, *last, *[ZERO] * len(inputs))
    return found[:size], found[size:]


def _run(loop: Loop, most_turns: Node) -> list[Node]:
    """The loop's values after at most so many turns, and then the number that it took."""
    turns = Node("variable")
    initial = [loop.initial[0] & (most_turns > 0), *loop.initial[1:], ZERO]
    updated = [loop.updated[0] & (turns + 1 < most_turns), *loop.updated[1:], turns + 1]
    made = Node("loop", value=Loop([*loop.variables, turns], initial, updated))
    return [result(made, index) for index in range(len(initial))]


def _with_values(variables: list[Node], values: list[Node], outputs: list[Node]) -> list[Node]:
    """What `outputs` come to where a loop's variables have these values."""
    slots = [Node("variable") for _ in outputs]
    initial = [TRUE, *values[1:], *[ZERO] * len(outputs)]
    made = Node(
        "loop", value=Loop([*variables, *slots], initial, [FALSE, *variables[1:], *outputs])
    )
    return [result(made, len(variables) + index) for index in range(len(outputs))]
