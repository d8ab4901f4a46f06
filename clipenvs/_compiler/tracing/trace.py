"""Runs a user's NumPy function on symbols, keeps what it did, and checks that on numbers."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import chain, pairwise
from numbers import Real
from pathlib import Path
from traceback import walk_tb
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..derivatives import jacobian
from ..graph import ALIASES, ZERO, Node, apply, in_order, node, number, variables
from ..linear_solve import LinearSolve
from ..tables import Table
from .arrays import Symbol, TooLargeError, allowing, as_node, recording
from .constructors import is_users, stand_ins
from .squares import with_squares_gathered
from .ufuncs import UntraceableError

_ATTEMPTS = 5
MOST_OPERATIONS = 200_000  # in one function

_Step = str | LinearSolve | Table | int  # a name, a compound, or which of its results to take


class _Sample(NamedTuple):
    point: NDArray[np.float64]
    values: NDArray[np.float64]


@dataclass(frozen=True)
class Traced:
    """A function as a flat list of operations: plain data, whatever its closure does later."""

    constants: tuple[float, ...]
    steps: tuple[tuple[_Step, tuple[int, ...]], ...]
    outputs: tuple[int, ...]

    def __call__(self, *arguments: Sequence[Node]) -> list[Node]:
        inputs = [value for argument in arguments for value in argument]
        return [
            node(value)
            for value in self._replay(inputs, apply, lambda compound, *args: compound(args))
        ]

    def on_rows(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """The outputs, shape (outputs, count), for inputs of shape (count, inputs)."""
        with np.errstate(all="ignore"):
            values = self._replay(
                list(rows.T),
                lambda op, *args: args[0] if op in ALIASES else getattr(np, op)(*args),
                lambda compound, *args: compound.on_numbers(*args),
            )
        return np.array([np.broadcast_to(value, len(rows)) for value in values])

    @property
    def is_zero(self) -> bool:
        return self.constants == (0.0,) and not self.steps

    @property
    def work(self) -> int:
        """About how many operations it takes."""
        return sum(getattr(op, "work", 1) for op, _ in self.steps)

    def is_stepwise(self, size: int) -> bool:
        """Whether the derivative of this function of `size` inputs is zero everywhere."""
        x = variables(size)
        return all(entry is ZERO for row in jacobian(self(x), x) for entry in row)

    def _replay(
        self, inputs: list[Any], operate: Callable[..., Any], call: Callable[..., Any]
    ) -> list[Any]:
        values: list[Any] = [*inputs, *self.constants]
        for op, operands in self.steps:
            args = [values[index] for index in operands]
            if isinstance(op, str):
                values.append(operate(op, *args))
            else:
                values.append(args[0][op] if isinstance(op, int) else call(op, *args))
        return [values[index] for index in self.outputs]


def trace(name: str, function: Any, sizes: Sequence[int], outputs: int) -> Traced:
    """Trace `function`, which takes vectors of the given sizes. `name` is for error messages."""
    arguments = "x" if len(sizes) == 1 else "x, u"
    if not callable(function):
        raise TypeError(
            f"{name} must be a function such as lambda {arguments}: ..., got {function!r}"
        )
    samples = _on_numbers(name, function, sizes)
    inputs = [variables(size) for size in sizes]
    failures: list[Exception] = []
    # Each failure shows more of the modules that the function runs through.
    for _ in range(_ATTEMPTS):
        frames = [frame for error in failures for frame, _ in walk_tb(error.__traceback__)]
        try:
            namespaces = (frame.f_globals for frame in frames)
            with allowing(MOST_OPERATIONS), stand_ins(namespaces) if failures else nullcontext():
                returned = function(*(recording(list(map(Symbol, vector))) for vector in inputs))
        except TooLargeError:
            raise ValueError(
                f"{name} is too large: it takes more than {MOST_OPERATIONS:,} operations on "
                "single numbers, and a matrix product counts two for each entry, zero or not. "
                "Write a sparse product with slices, or use clip_step in JAX or PyTorch"
            ) from None
        except Exception as error:
            if _is_from_signal_handler(error):
                raise
            failures.append(error)
            continue
        values = with_squares_gathered(_nodes(name, returned, outputs))
        result = flattened(list(chain(*inputs)), values)
        if (disagreement := _disagreement(result, samples)) is None:
            return result
        failures.append(disagreement)
    last = failures[-1]
    raise TypeError(f"{name} cannot be traced: {_advice(last, arguments)}") from last


def _on_numbers(name: str, function: Any, sizes: Sequence[int]) -> list[_Sample]:
    """What `function` gives at a few points. They are arbitrary, so it may well refuse some."""

    def at(point: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.array(_elements(function(*np.split(point.copy(), np.cumsum(sizes)[:-1]))), float)

    samples = []
    lows = np.repeat([[-2.0], [0.0]], 4, axis=0)  # half suit a logarithm or a root
    for point in np.random.default_rng(0).uniform(lows, 2, (len(lows), sum(sizes))):
        try:
            with np.errstate(all="ignore"):
                values, again = at(point), at(point)
        except Exception as error:
            if _is_from_signal_handler(error):
                raise
            continue
        if not np.array_equal(values, again, equal_nan=True):
            raise ValueError(
                f"{name} gives different results for the same arguments: it must be "
                "deterministic, and keep nothing from one call to the next"
            )
        if np.isfinite(values).all():
            samples.append(_Sample(point, values))
    return samples


def _is_from_signal_handler(error: Exception) -> bool:
    """Such as a timeout. A handler is known by being given the frame that it interrupted."""
    for caller, frame in pairwise(frame for frame, _ in walk_tb(error.__traceback__)):
        for value in list(frame.f_locals.values()):
            if any(each is caller for each in (value if type(value) is tuple else [value])):
                return True
    return False


def _disagreement(result: Traced, samples: list[_Sample]) -> UntraceableError | None:
    """Catches code that takes another route for symbols, and so would be silently wrong."""
    if not samples:
        return None
    points, expected = map(np.array, zip(*samples, strict=True))
    actual = result.on_rows(points).T
    # Loose enough for code that rounds to float32, and for terms that cancel.
    tolerance = 1e-4 * abs(expected).max(axis=0) + 1e-6 * abs(expected).max() + 1e-12
    for row in np.flatnonzero((abs(actual - expected) > tolerance).any(axis=1))[:1]:
        return UntraceableError(
            f"at {points[row].round(3).tolist()} it gives {expected[row].tolist()} on numbers but "
            f"{actual[row].tolist()} on symbols. Look for isinstance, try/except, an array of "
            "integers that is assigned to, or an array that is changed through a second name"
        )
    return None


def _advice(error: BaseException, arguments: str) -> str:
    frames = [
        (frame, line)
        for frame, line in walk_tb(error.__traceback__)
        if is_users(frame.f_globals) and frame.f_globals.get("__package__") != "clipenvs._dynamics"
    ]
    place = "".join(f" ({Path(f.f_code.co_filename).name}, line {n})" for f, n in frames[-1:])
    for cause in (error, error.__cause__):
        if isinstance(cause, UntraceableError):
            return f"{cause}{place}"
    return (
        f"{type(error).__name__}: {error}{place}. It is called as f({arguments}), on vectors of "
        "real symbols that are indexed by position, and may use only arithmetic and NumPy on them"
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
        if not isinstance(element, Real | np.bool_):
            raise TypeError(f"{name} must return numbers, got {element!r}")
    if len(elements) != expected:
        wanted = "one number" if expected == 1 else f"{expected} numbers, one per state variable"
        raise ValueError(f"{name} must return {wanted}, got {len(elements)}")
    return [number(as_node(element)) for element in elements]


def flattened(inputs: list[Node], outputs: list[Node]) -> Traced:
    needed = in_order(outputs, known=set(inputs), needs=lambda of: of.args)
    constants = [each for each in needed if each.op == "constant"]
    steps = [each for each in needed if each.op != "constant"]
    index = {each: position for position, each in enumerate([*inputs, *constants, *steps])}
    return Traced(
        tuple(each.value for each in constants),
        tuple(
            (each.op if each.value is None else each.value, tuple(index[arg] for arg in each.args))
            for each in steps
        ),
        tuple(index[output] for output in outputs),
    )
