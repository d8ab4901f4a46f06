"""Each elementary operation's derivative, and the form that an operation with several results has.

Both modes of differentiation read this table, and the tests hold it to SymPy.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from .graph import Node, Scalar, apply, equal, node, power, where

Tangent = dict[int, Node]  # by direction. It is sparse, so structural zeros cost nothing


def _of_power(a: Node, b: Node, y: Node) -> tuple[Node, Node]:
    return b * power(a, b - 1), where(equal(y, 0.0), 0.0, y * apply("log", a))


# From the operands and the result y to the slope by each operand.
SLOPES: dict[str, Callable[..., Sequence[Scalar]]] = {
    "add": lambda a, b, y: (1, 1),
    "subtract": lambda a, b, y: (1, -1),
    "multiply": lambda a, b, y: (b, a),
    "divide": lambda a, b, y: (1 / b, -y * (1 / b)),
    "power": _of_power,
    "arctan2": lambda a, b, y: (b / (a * a + b * b), -a / (a * a + b * b)),
    "negative": lambda a, y: [-1],
    "fabs": lambda a, y: [where(a < 0, -1.0, 1.0)],
    "sqrt": lambda a, y: [0.5 / y],
    "exp": lambda a, y: [y],
    "expm1": lambda a, y: [apply("exp", a)],
    "log": lambda a, y: [1 / a],
    "log1p": lambda a, y: [1 / (1 + a)],
    "sin": lambda a, y: [apply("cos", a)],
    "cos": lambda a, y: [-apply("sin", a)],
    "tan": lambda a, y: [1 + y * y],
    "sinh": lambda a, y: [apply("cosh", a)],
    "cosh": lambda a, y: [apply("sinh", a)],
    "tanh": lambda a, y: [1 - y * y],
    "arcsin": lambda a, y: [1 / apply("sqrt", 1 - a * a)],
    "arccos": lambda a, y: [-1 / apply("sqrt", 1 - a * a)],
    "arctan": lambda a, y: [1 / (1 + a * a)],
    "arcsinh": lambda a, y: [1 / apply("sqrt", a * a + 1)],
    "arccosh": lambda a, y: [1 / apply("sqrt", (a - 1) * (a + 1))],
    "arctanh": lambda a, y: [1 / (1 - a * a)],
    "slope_of": lambda a, of, y: [1],
}

# From a and y = f(a) to the slope of y * y by a, which stays finite where y's own does not.
SLOPES_OF_SQUARES: dict[str, Callable[[Node, Node], Scalar]] = {
    "sqrt": lambda a, y: 1,
    "arccos": lambda a, y: where(equal(a, 1), -2, -2 * y / apply("sqrt", (1 - a) * (1 + a))),
    "arccosh": lambda a, y: where(equal(a, 1), 2, 2 * y / apply("sqrt", (a - 1) * (a + 1))),
}

# The slope is infinite at 0, yet drag such as sqrt(v @ v) * v is smooth at rest. So an operand
# that does not move counts for nothing.
STEEP_AT_ZERO = ("sqrt", "power")
_INFINITE_SOMEWHERE = (*STEEP_AT_ZERO, "arcsin", "arccos", "arccosh", "arctan2")
_OVERFLOWING = ("exp", "expm1", "sinh", "cosh", "power")
_LEVELLING = ("exp", "expm1", "power", "tanh", "arctan", "arctan2")


def _is_square_of_root(of: Node) -> bool:
    return of.op == "multiply" and of.args[0] is of.args[1] and of.args[0].op in SLOPES_OF_SQUARES


def slopes(of: Node) -> list[Node]:
    """By each of the nodes that it `varies_with`."""
    if _is_square_of_root(of):
        root = of.args[0]
        slope = node(SLOPES_OF_SQUARES[root.op](root.args[0], root))
        return [slope if slope.op == "constant" else apply("slope_of", slope, root)]
    found = [node(slope) for slope in SLOPES[of.op](*of.args, of)]
    if of.op in _INFINITE_SOMEWHERE:  # marked, so that an error can name the operation
        return [apply("slope_of", slope, of) for slope in found]
    return found


def varies_with(of: Node) -> Sequence[Node]:
    if of.is_condition or of.op == "floor":
        return ()
    if of.op == "slope_of":
        return of.args[:1]
    if _is_square_of_root(of):
        return of.args[0].args
    return of.args[1:] if of.op in ("where", "with_derivative_of") else of.args


class Overflows:
    """Where an overflow may do no harm, as in 1 / (1 + exp(1000)).

    The slope there is 0 and the operand's rate of change infinite. Their true product is 0.
    """

    def __init__(self) -> None:
        self._may_be_infinite: set[Node] = set()

    def meet(self, current: Node) -> None:
        """Each node must be met after its operands."""
        growing = current.args[:1] if current.op == "divide" else varies_with(current)
        if current.op in _OVERFLOWING or (
            current.op not in _LEVELLING and not self._may_be_infinite.isdisjoint(growing)
        ):
            self._may_be_infinite.add(current)

    def is_absorbed(self, current: Node, position: int) -> bool:
        levels_off = current.op in _LEVELLING or (current.op, position) == ("divide", 1)
        return levels_off and current.args[position] in self._may_be_infinite


class Compound(ABC):
    """An operation with several results, which is differentiated by its own rules."""

    @abstractmethod
    def __call__(self, args: Sequence[Node]) -> list[Node]: ...

    @abstractmethod
    def push_forward(self, args: Sequence[Node], tangents: Sequence[Tangent]) -> list[Tangent]:
        """The results' tangents, from the arguments'."""

    @abstractmethod
    def pull_back(
        self, args: Sequence[Node], cotangents: Sequence[Node], are_wanted: Sequence[bool]
    ) -> list[Node]:
        """The arguments' cotangents, from the results'. Those not wanted may be anything."""
