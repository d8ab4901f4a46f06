"""A part of a graph that is compiled once and called, as large dynamics are by each RK4 stage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import compress, islice
from weakref import WeakValueDictionary

from .derivatives import push_forward
from .graph import ZERO, Node, Program, call, in_order, number, variables
from .reverse import pull_back
from .slopes import Compound, Tangent

Body = Callable[..., Sequence[Node]]


def outlined(body: Body, *arguments: Sequence[Node]) -> list[Node]:
    """`body(*arguments)`, as a call. Bodies that do the same share their code."""
    actual = [value for argument in arguments for value in argument]
    formal = [_formal(position) for position in range(len(actual))]
    typed = map(_standing_for, formal, actual)
    outputs = body(*(list(islice(typed, len(argument))) for argument in arguments))
    return _Signature(formal, [number(each) for each in outputs], is_derivative=False).call(actual)


def _standing_for(formal: Node, actual: Node) -> Node:
    if not actual.is_condition:
        return formal
    return actual if actual.op == "constant" else formal > 0


@cache
def _formal(position: int) -> Node:
    """The same for every body, so that equal bodies are one graph."""
    return Node("variable")


class _Signature:
    """Outputs that are inputs or constants, and inputs that nothing reads, need not be passed."""

    def __init__(
        self, inputs: Sequence[Node], outputs: Sequence[Node], is_derivative: bool = True
    ) -> None:
        self._inputs, self._outputs = inputs, outputs
        given = set(inputs)
        worked_out = [each for each in outputs if each not in given and each.op != "constant"]
        self._results = list(dict.fromkeys(worked_out))
        read = set(in_order(self._results, needs=everything_read))
        self._are_read = [each in read for each in inputs]
        program = Program(list(compress(inputs, self._are_read)), self._results)
        key = (*map(id, program.inputs), is_derivative, *map(id, program.outputs))
        self._subroutine = _subroutines.setdefault(key, Subroutine(program, is_derivative))

    def call(self, args: Sequence[Node]) -> list[Node]:
        found = dict(zip(self._inputs, map(number, args), strict=True))
        results = self._subroutine(list(compress(args, self._are_read)))
        found |= zip(self._results, results, strict=True)
        return [found.get(each, each) for each in self._outputs]


def everything_read(of: Node) -> Sequence[Node]:
    return [*of.value.initial, *of.value.updated] if of.op == "loop" else of.args


class Subroutine(Compound):
    def __init__(self, program: Program, is_derivative: bool = False) -> None:
        self.program = program
        # Then its products and sums may fuse. A value must round as it does in Python.
        self.is_derivative = is_derivative
        self._derived: dict[tuple[object, ...], _Signature] = {}

    def __call__(self, args: Sequence[Node]) -> list[Node]:
        return call(self, args, len(self.program.outputs))

    def push_forward(self, args: Sequence[Node], tangents: Sequence[Tangent]) -> list[Tangent]:
        inputs, outputs = self.program.inputs, self.program.outputs
        found: list[Tangent] = [{} for _ in outputs]
        for direction in sorted({d for tangent in tangents for d in tangent}):
            moves = tuple(direction in tangent for tangent in tangents)
            if ("forward", moves) not in self._derived:
                changes = variables(sum(moves))
                rates = push_forward(outputs, list(compress(inputs, moves)), changes)
                self._derived["forward", moves] = _Signature([*inputs, *changes], rates)
            given = [tangent[direction] for tangent in compress(tangents, moves)]
            rates = self._derived["forward", moves].call([*args, *given])
            for tangent, rate in zip(found, rates, strict=True):
                if rate is not ZERO:
                    tangent[direction] = rate
        return found

    def pull_back(
        self, args: Sequence[Node], cotangents: Sequence[Node], are_wanted: Sequence[bool]
    ) -> list[Node]:
        inputs, outputs = self.program.inputs, self.program.outputs
        matter = tuple(each is not ZERO for each in cotangents)
        key = ("reverse", matter, tuple(are_wanted))
        if key not in self._derived:
            seeds, wanted = variables(sum(matter)), list(compress(inputs, are_wanted))
            found = iter(pull_back(list(compress(outputs, matter)), seeds, wanted))
            by_input = [next(found) if is_wanted else ZERO for is_wanted in are_wanted]
            self._derived[key] = _Signature([*inputs, *seeds], by_input)
        return self._derived[key].call([*args, *compress(cotangents, matter)])


_subroutines: WeakValueDictionary[tuple[int, ...], Subroutine] = WeakValueDictionary()
