"""exp, tanh, sin and cos as arithmetic, because a call to the C library cannot be vectorised.

Each reduces its argument and sums a Taylor series, to within 4 ulp. Arguments too large for the
reduction go to the C library after all.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, lru_cache

from ..graph import Node, Program, Scalar, apply, minimum, node, select, when
from ..subroutine import Subroutine

_LARGEST_ANGLE = 1e5
_LARGEST_EXPONENT = 700.0


def _in_parts(digits: str, count: int) -> list[float]:
    """Floats that add up to a constant, all but the last so short that k times each is exact."""
    rest, parts = Fraction(digits), []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(rest)
        parts.append(math.ldexp(round(mantissa * 2**33), exponent - 33))
        rest -= Fraction(parts[-1])
    return [*parts, float(rest)]


_HALF_PI = _in_parts("1.57079632679489661923132169163975144209858469968755291048747", 3)
_LN2 = _in_parts("0.693147180559945309417232121458176568075500134360255254120680", 2)


def _fma(a: Scalar, b: Scalar, c: Scalar) -> Node:
    return apply("fmuladd", a, b, c)


def _reduce(x: Node, period: Sequence[float]) -> tuple[Node, Node]:
    """The whole k and the small r with x = k * period + r."""
    k = apply("rint", x * (1 / math.fsum(period)))
    for part in period:
        x = _fma(k, -part, x)
    return k, x


def _polynomial(x: Node, coefficients: Sequence[Scalar]) -> Node:
    """Estrin's scheme, whose products do not wait for each other as Horner's do."""
    if len(coefficients) == 1:
        return node(coefficients[0])
    pairs = [_fma(x, b, a) for a, b in zip(coefficients[::2], coefficients[1::2], strict=False)]
    return _polynomial(x * x, [*pairs, *coefficients[2 * len(pairs) :]])


def _exponential(x: Node) -> tuple[Node, Node]:
    """2**k and e with exp(x) = 2**k * (1 + e)."""
    k, r = _reduce(x, _LN2)
    series = _polynomial(r, [1 / math.factorial(i) for i in range(2, 14)])
    return apply("two_to_the", k), _fma(r * r, series, r)


def _or_library(op: str, x: Node, limit: float, value: Node) -> Node:
    return when(abs(x) > limit, [apply(f"library_{op}", x)], [value])[0]


def _exp(x: Node) -> Node:
    scale, excess = _exponential(x)
    return _or_library("exp", x, _LARGEST_EXPONENT, _fma(scale, excess, scale))


def _tanh(x: Node) -> Node:
    scale, excess = _exponential(2 * minimum(abs(x), 20.0))  # tanh(20) rounds to 1
    return apply("copysign", _fma(scale, excess, scale - 1) / _fma(scale, excess, scale + 1), x)


def _series(r: Node) -> list[Node]:
    """sin(r) and cos(r), for |r| <= pi / 4."""
    square = r * r
    odd, even = (
        _polynomial(square, [(-1) ** i / math.factorial(2 * i + j) for i in range(1, 9)])
        for j in (1, 0)
    )
    return [apply("copysign", _fma(r * square, odd, r), r), _fma(square, even, 1.0)]


@lru_cache(maxsize=256)  # so that sin(x) and cos(x) share one branch
def _sin_and_cos(x: Node) -> list[Node]:
    k, r = _reduce(x, _HALF_PI)
    sin, cos = _series(r)
    quadrant = k - 4 * apply("floor", k * 0.25)
    reduced = [
        _or_library(op, x, _LARGEST_ANGLE, select(quadrant, by_quadrant))
        for op, by_quadrant in (("sin", [sin, cos, -sin, -cos]), ("cos", [cos, -sin, -cos, sin]))
    ]
    return when(abs(x) > math.pi / 4, reduced, _series(x))


EXPANSIONS: dict[str, Callable[[Node], Node]] = {
    "exp": _exp,
    "tanh": _tanh,
    "sin": lambda x: _sin_and_cos(x)[0],
    "cos": lambda x: _sin_and_cos(x)[1],
}

_X = Node("variable")


@cache
def _subroutine(*ops: str) -> Subroutine:
    return Subroutine(Program([_X], [EXPANSIONS[op](_X) for op in ops]))


def expansion_as_call(op: str, x: Node) -> Node:
    """The same arithmetic, for code that has too many of these to write each one out."""
    together = ("sin", "cos") if op in ("sin", "cos") else (op,)
    return _subroutine(*together)([x])[together.index(op)]
