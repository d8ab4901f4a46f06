"""What each NumPy ufunc means, in the few operations that the graph has."""

import math
from collections.abc import Callable
from functools import partial

from ..graph import Node, apply, equal, maximum, minimum, power, where

_PRIMITIVES = (
    *("add", "subtract", "multiply", "divide", "negative", "fabs", "floor", "sqrt"),
    *("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arctan", "arctan2", "arcsinh", "arccosh", "arctanh"),
    *("less", "less_equal", "equal", "logical_and", "logical_or", "logical_not"),
)


class UntraceableError(TypeError):
    """The function did something that has no meaning without actual numbers."""


def _sign(x: Node) -> Node:
    return where(x > 0, 1.0, where(x < 0, -1.0, x - x))


def _keeping_nan(choose: Callable[[Node, Node], Node], a: Node, b: Node) -> Node:
    return where(equal(b, b), choose(a, b), b)


def _logaddexp(a: Node, b: Node) -> Node:
    return maximum(a, b) + apply("log1p", apply("exp", -abs(a - b)))


def _expit(x: Node) -> Node:
    small = apply("exp", -abs(x))
    return where(x < 0, small, 1.0) / (1 + small)


def _trunc(x: Node) -> Node:
    return where(x < 0, -apply("floor", -x), apply("floor", x))


def _rint(x: Node) -> Node:
    below = apply("floor", x)
    is_odd = 2 * apply("floor", below / 2) < below
    return below + where(is_odd, x - below >= 0.5, x - below > 0.5)


def _xor(a: Node, b: Node) -> Node:
    return (a | b) & ~(a & b)


def _of_conditions(operation: Callable[..., Node], *operands: Node) -> Node:
    if not all(each.is_condition or each.op == "constant" for each in operands):
        raise UntraceableError(
            "`&`, `|` and `~` take comparisons, each in its own brackets: (x[0] > 0) & (x[1] < 1)"
        )
    return operation(*operands)


UFUNCS: dict[str, Callable[..., Node]] = {
    **{name: partial(apply, name) for name in _PRIMITIVES},
    "multiply": lambda a, b: a & b if a.is_condition and b.is_condition else a * b,
    "absolute": abs,
    "copysign": lambda x, of: where((of < 0) | (1 / of < 0), -abs(x), abs(x)),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "sign": _sign,
    "heaviside": lambda x, at_zero: where(equal(x, 0.0), at_zero, (_sign(x) + 1) / 2),
    "maximum": partial(_keeping_nan, maximum),
    "minimum": partial(_keeping_nan, minimum),
    "fmax": lambda a, b: where(equal(a, a), maximum(a, b), b),
    "fmin": lambda a, b: where(equal(a, a), minimum(a, b), b),
    "clip": lambda x, low, high: minimum(maximum(x, low), high),
    "power": power,
    "float_power": power,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "cbrt": lambda x: _sign(x) * power(abs(x), 1 / 3),
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "exp2": lambda x: power(2.0, x),
    "log2": lambda x: apply("log", x) / math.log(2),
    "log10": lambda x: apply("log", x) / math.log(10),
    "logaddexp": _logaddexp,
    "logaddexp2": lambda a, b: _logaddexp(a * math.log(2), b * math.log(2)) / math.log(2),
    "expit": _expit,
    "trunc": _trunc,
    "rint": _rint,
    "fmod": lambda a, b: a - b * _trunc(a / b),
    "ceil": lambda x: -apply("floor", -x),
    "floor_divide": lambda a, b: apply("floor", a / b),
    "remainder": lambda a, b: a - b * apply("floor", a / b),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "greater": Node.__gt__,
    "greater_equal": Node.__ge__,
    "not_equal": lambda a, b: ~equal(a, b),
    "isnan": lambda x: ~equal(x, x),
    "isinf": lambda x: equal(abs(x), math.inf),
    "isfinite": lambda x: abs(x) < math.inf,
    "logical_xor": _xor,
    "bitwise_and": partial(_of_conditions, Node.__and__),
    "bitwise_or": partial(_of_conditions, Node.__or__),
    "bitwise_xor": partial(_of_conditions, _xor),
    "invert": partial(_of_conditions, Node.__invert__),
}
