"""Turns a graph into a Python function of floats, which steps one env with no compiler."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .emitter import Emitter, Scope
from .graph import Loop, Node, Program
from .linear_solve import LinearSolve
from .slopes import Compound
from .subroutine import Subroutine
from .tables import Row, Search

_OPERATORS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "negative": "-{}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "equal": "{} == {}",
    "logical_and": "{} and {}",
    "logical_or": "{} or {}",
    "logical_not": "not {}",
    "where": "{1} if {0} else {2}",
}


def c_name(op: str) -> str:
    """The name that `math` and the C library give to a NumPy function."""
    return "pow" if op == "power" else op.replace("arc", "a")


class _Source(Emitter):
    """Holds only numbers, operators and names of its own making: no text of the user's."""

    def __init__(self, is_ieee: bool) -> None:
        self.lines: list[str] = []
        self.namespace: dict[str, Any] = {"inf": math.inf, "nan": math.nan}
        self._is_ieee = is_ieee
        self._numbers = count()
        self._depth = 1

    def names(self, how_many: int) -> list[str]:
        return [f"v{next(self._numbers)}" for _ in range(how_many)]

    def write(self, line: str) -> None:
        self.lines.append("    " * self._depth + line)

    def constant(self, value: float) -> str:
        return repr(value)

    def operation(self, current: Node, scope: Scope) -> str:
        op, args = current.op, [scope[arg] for arg in current.args]
        if op in _OPERATORS:
            expression = _OPERATORS[op].format(*args)
        elif op == "divide" and not self._is_ieee:
            expression = " / ".join(args)
        else:
            is_numpy = self._is_ieee or op == "floor"  # math.floor returns an int
            self.namespace[op] = getattr(np, op) if is_numpy else getattr(math, c_name(op))
            expression = (
                f"float({op}({', '.join(args)}))" if is_numpy else f"{op}({', '.join(args)})"
            )
        [name] = self.names(1)
        self.write(f"{name} = {expression}")
        return name

    def loop(self, loop: Loop, scope: Scope) -> list[str]:
        names = self.names(len(loop.variables))
        for name, value in zip(names, self.emit(loop.initial, scope), strict=True):
            self.write(f"{name} = {value}")
        self.write(f"while {names[0]}:")
        self._depth += 1
        updated = self.emit(loop.updated, scope | dict(zip(loop.variables, names, strict=True)))
        self.write(f"{', '.join(names)}, = {', '.join(updated)},")
        self._depth -= 1
        return names

    def call(self, current: Node, scope: Scope) -> list[str]:
        called, args = current.value, self.emit(current.args, scope)
        function, *results = self.names(1 + len(called(current.args)))
        self.namespace[function] = _python_of(called)
        self.write(f"{', '.join(results)}, = {function}({', '.join(args)})")
        return results


_functions: WeakKeyDictionary[Compound, Callable[..., Sequence[Any]]] = WeakKeyDictionary()


def _python_of(called: Subroutine | LinearSolve | Search | Row) -> Callable[..., Sequence[Any]]:
    if isinstance(called, LinearSolve):
        return lambda *args: called.on_numbers(*args).tolist()
    if isinstance(called, Search | Row):
        return _functions.get(called) or _functions.setdefault(called, called.on_floats())
    if called not in _functions:
        _functions[called] = to_python(called.program)
    return _functions[called]


def to_python(program: Program) -> Callable[..., Sequence[Any]]:
    """A function from the program's inputs to a tuple of its outputs.

    Python raises where IEEE arithmetic gives NaN or infinity, even on the branch that a `where`
    drops. So such a call is run again by a slower twin that uses NumPy's functions.
    """
    twin = cache(lambda: np.errstate(all="ignore")(_function(program, None)))
    return _function(program, twin)


def _function(program: Program, twin: Callable[[], Any] | None) -> Callable[..., Sequence[Any]]:
    source = _Source(is_ieee=twin is None)
    names = source.names(len(program.inputs))
    outputs = source.emit(program.outputs, dict(zip(program.inputs, names, strict=True)))
    source.write(f"return {', '.join(outputs)},")
    arguments = ", ".join(names)
    on_error = "raise" if twin is None else f"return twin()({arguments})"
    lines = [f"def run({arguments}):", "  try:", *source.lines]
    lines.append(f"  except (ArithmeticError, ValueError): {on_error}")
    namespace: dict[str, Any] = source.namespace | {"twin": twin}
    exec(compile("\n".join(lines), "<clipenvs model>", "exec"), namespace)
    run: Callable[..., Sequence[Any]] = namespace["run"]
    return run
