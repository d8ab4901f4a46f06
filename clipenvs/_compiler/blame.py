"""Runs a program slowly on one point, to find the operation that a NaN or an infinity came from."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .emitter import Emitter, Scope
from .graph import Loop, Node, Program
from .subroutine import Subroutine
from .tables import Table


class _Number(NamedTuple):
    value: float
    cause: str | None = None  # if it is not finite


def culprit(program: Program, point: Sequence[float]) -> str | None:
    """Such as "the derivative of sqrt(0) is inf", or None if no operation is to blame."""
    with np.errstate(all="ignore"):
        outputs = _Tracker().run(program, [_Number(value) for value in point])
    return _first_cause(outputs)


def _first_cause(numbers: Sequence[_Number]) -> str | None:
    return next((each.cause for each in numbers if each.cause), None)


def _written(op: str, args: Sequence[_Number]) -> str:
    return f"{op}({', '.join(f'{each.value:.6g}' for each in args)})"


def _blamed(value: float, args: Sequence[_Number], what: str) -> _Number:
    if math.isfinite(value):
        return _Number(value)
    return _Number(value, _first_cause(args) or f"{what} is {value}")


class _Tracker(Emitter):
    def run(self, program: Program, inputs: Sequence[_Number]) -> list[_Number]:
        return self.emit(program.outputs, dict(zip(program.inputs, inputs, strict=True)))

    def constant(self, value: float) -> _Number:
        return _Number(value)

    def operation(self, current: Node, scope: Scope) -> _Number:
        args: list[_Number] = [scope[arg] for arg in current.args]
        if current.op == "where":
            return args[1] if args[0].value else args[2]
        value = getattr(np, current.op)(*(each.value for each in args))
        return _blamed(value, args, _written(current.op, args))

    def alias(self, current: Node, scope: Scope) -> _Number:
        number: _Number = scope[current.args[0]]
        if current.op != "slope_of":
            return number
        of = current.args[1]
        args = self.emit(of.args, scope)
        return _blamed(number.value, args, f"the derivative of {_written(of.op, args)}")

    def loop(self, loop: Loop, scope: Scope) -> list[_Number]:
        carried = self.emit(loop.initial, scope)
        while carried[0].value:
            carried = self.emit(
                loop.updated, scope | dict(zip(loop.variables, carried, strict=True))
            )
        return carried

    def call(self, current: Node, scope: Scope) -> list[_Number]:
        args = self.emit(current.args, scope)
        if isinstance(current.value, Subroutine):
            return self.run(current.value.program, args)
        values = current.value.on_numbers(*(float(each.value) for each in args))
        what = "np.linalg.solve of a singular matrix"
        if isinstance(current.value, Table):
            what = "a table's entry, or np.take of an index that it does not have,"
        return [_blamed(value, args, what) for value in values]
