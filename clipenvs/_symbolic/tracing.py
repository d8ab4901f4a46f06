"""Runs a user's NumPy function once on symbols, and keeps what it did."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Symbol, UntraceableError, as_node, traced
from .constructors import traced_constructors
from .derivatives import jacobian
from .graph import ZERO, Node, apply, in_order, node, number, variables


@dataclass(frozen=True)
class Traced:
    """A function as a flat list of operations: plain data, whatever its closure does later."""

    constants: tuple[float, ...]
    steps: tuple[tuple[str, tuple[int, ...]], ...]
    outputs: tuple[int, ...]

    def __call__(self, *arguments: Sequence[Node]) -> list[Node]:
        inputs = [value for argument in arguments for value in argument]
        return [node(value) for value in self._replay(inputs, apply)]

    def on_rows(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """The outputs, shape (outputs, count), for inputs of shape (count, inputs)."""
        with np.errstate(all="ignore"):
            values = self._replay(list(rows.T), lambda op, *args: getattr(np, op)(*args))
        return np.array([np.broadcast_to(value, len(rows)) for value in values])

    def is_stepwise(self, size: int) -> bool:
        """Whether the derivative of this function of `size` inputs is zero everywhere."""
        x = variables(size)
        return all(entry is ZERO for row in jacobian(self(x), x) for entry in row)

    def _replay(self, inputs: list[Any], operate: Callable[..., Any]) -> list[Any]:
        values = [*inputs, *self.constants]
        for op, operands in self.steps:
            values.append(operate(op, *(values[index] for index in operands)))
        return [values[index] for index in self.outputs]


def trace(name: str, function: Any, sizes: Sequence[int], outputs: int) -> Traced:
    """Trace `function`, which takes vectors of the given sizes. `name` is for error messages."""
    if not callable(function):
        arguments = "x" if len(sizes) == 1 else "x, u"
        raise TypeError(
            f"{name} must be a function such as lambda {arguments}: ..., got {function!r}"
        )
    inputs = [variables(size) for size in sizes]

    def call() -> Any:
        return function(*(traced(np.array([Symbol(x) for x in vector])) for vector in inputs))

    try:
        returned = call()
    except Exception:
        try:
            with traced_constructors():
                returned = call()
        except Exception as error:
            raise TypeError(f"{name} cannot be traced: {_advice(error)}") from error
    return _flattened([x for vector in inputs for x in vector], _nodes(name, returned, outputs))


def _advice(error: BaseException) -> str:
    for cause in (error, error.__cause__):
        if isinstance(cause, UntraceableError):
            return str(cause)
    return (
        f"{type(error).__name__}: {error}. It is called once, with arrays of symbols, so it may "
        "use only arithmetic, indexing and NumPy functions called as np.<name>"
    )


def _elements(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [element for item in value for element in _elements(item)]
    return [value]


def _nodes(name: str, returned: Any, expected: int) -> list[Node]:
    elements = _elements(returned)
    for element in elements:
        if not isinstance(element, Symbol | Real | np.bool_):
            raise TypeError(f"{name} must return numbers, got {element!r}")
    if len(elements) != expected:
        wanted = "one number" if expected == 1 else f"{expected} numbers, one per state variable"
        raise ValueError(f"{name} must return {wanted}, got {len(elements)}")
    return [number(as_node(element)) for element in elements]


def _flattened(inputs: list[Node], outputs: list[Node]) -> Traced:
    needed = in_order(outputs, known=set(inputs))
    constants = [each for each in needed if each.op == "constant"]
    steps = [each for each in needed if each.op != "constant"]
    index = {each: position for position, each in enumerate([*inputs, *constants, *steps])}
    return Traced(
        tuple(each.value for each in constants),
        tuple((each.op, tuple(index[arg] for arg in each.args)) for each in steps),
        tuple(index[output] for output in outputs),
    )
