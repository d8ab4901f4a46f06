"""What each NumPy ufunc means, in the few operations that the graph has."""

import math
from collections.abc import Callable
from functools import partial

from .graph import Node, apply, equal, maximum, minimum, power, where

_PRIMITIVES = (
    *("add", "subtract", "multiply", "divide", "negative", "fabs", "floor", "sqrt"),
    *("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arctan", "arctan2", "arcsinh", "arccosh", "arctanh"),
    *("less", "less_equal", "equal", "logical_and", "logical_or", "logical_not"),
)


def _sign(x: Node) -> Node:
    return where(x > 0, 1.0, where(x < 0, -1.0, x - x))


def _keeping_nan(choose: Callable[[Node, Node], Node], a: Node, b: Node) -> Node:
    return where(equal(b, b), choose(a, b), b)


def _logaddexp(a: Node, b: Node) -> Node:
    return maximum(a, b) + apply("log1p", apply("exp", -abs(a - b)))


UFUNCS: dict[str, Callable[..., Node]] = {
    **{name: partial(apply, name) for name in _PRIMITIVES},
    "absolute": abs,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "sign": _sign,
    "heaviside": lambda x, at_zero: where(equal(x, 0.0), at_zero, (_sign(x) + 1) / 2),
    "maximum": partial(_keeping_nan, maximum),
    "minimum": partial(_keeping_nan, minimum),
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
    "ceil": lambda x: -apply("floor", -x),
    "floor_divide": lambda a, b: apply("floor", a / b),
    "remainder": lambda a, b: a - b * apply("floor", a / b),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "greater": Node.__gt__,
    "greater_equal": Node.__ge__,
    "not_equal": lambda a, b: ~equal(a, b),
    "bitwise_and": Node.__and__,
    "bitwise_or": Node.__or__,
    "invert": Node.__invert__,
}
