"""Brings the square of a root into the one form, `y * y`, that has a derivative of its own.

A root is a value that leaves 0 with an infinite slope, as sqrt(a) and arccos(a) do. Its square is
smooth there, but the chain rule gives 0 times infinity. Only a true square is mended: in
sign(x) * arccos(cos(x)) that same product is 1.
"""

import math
from collections.abc import Sequence
from itertools import islice

from ..graph import ONE, Node, apply, in_order, power, where
from ..slopes import SLOPES_OF_SQUARES

_MOST_ROOTS = 4  # that are followed through one product


def with_squares_gathered(outputs: Sequence[Node]) -> list[Node]:
    """The same values to rounding, with (a y) (b y) written as (a b) (y y) for each root y."""
    order = in_order(outputs)
    if not any(each.op in (*SLOPES_OF_SQUARES, "arcsin") for each in order):
        return list(outputs)
    products, new = _Products(), dict[Node, Node]()
    for each in order:
        args = [new[arg] for arg in each.args]
        if each.op == "call":
            new[each] = each.value(args)[0].args[0]
        elif each.op == "result":
            new[each] = args[0].value(args[0].args)[each.value]
        else:
            new[each] = products.gathered(apply(each.op, *args)) if args else each
    return [new[each] for each in outputs]


class _Products:
    def __init__(self) -> None:
        self._cofactors: dict[Node, dict[Node, Node]] = {}  # a value is root * cofactor
        self._squares: dict[Node, dict[Node, None]] = {}  # the roots whose squares are factors

    def gathered(self, value: Node) -> Node:
        if value.op in SLOPES_OF_SQUARES:
            self._cofactors[value] = {value: ONE}
        elif value.op == "multiply":
            return self._product(value)
        elif value.op == "power" and self._is_steeper_than_a_cone(*value.args):
            return power(self._product(value.args[0] * value.args[0]), value.args[1] / 2)
        elif value.op in ("add", "subtract"):
            self._cofactors[value] = _as_arccos(value)
        elif value.op in ("negative", "fabs", "divide"):
            first, *rest = value.args
            self._cofactors[value] = {
                root: apply(value.op, k, *rest) for root, k in self._of(first).items()
            }
            self._squares[value] = self._squares.get(first, {})
        elif value.op == "where":
            test, (yes, no) = value.args[0], map(self._of, value.args[1:])
            self._cofactors[value] = {y: where(test, yes[y], no[y]) for y in yes if y in no}
        return value

    def _of(self, value: Node) -> dict[Node, Node]:
        return self._cofactors.get(value, {})

    def _is_steeper_than_a_cone(self, base: Node, exponent: Node) -> bool:
        """A square root's own rule serves its higher powers."""
        is_of_angle = any(
            root.op != "sqrt" and k.op == "constant" and k.value > 0
            for root, k in self._of(base).items()
        )
        return is_of_angle and exponent.op == "constant" and exponent.value > 1

    def _product(self, value: Node) -> Node:
        a, b = value.args
        squares = self._squares.get(a, {}) | self._squares.get(b, {})
        shared = [root for root in self._of(a) if root in self._of(b)]
        cofactors = {y: k * b for y, k in self._of(a).items()}
        cofactors |= {y: a * k for y, k in self._of(b).items()}
        spare = [root for root in cofactors if root in squares and root.op != "sqrt"]
        for root in shared[:1]:
            value = self._of(a)[root] * self._of(b)[root] * (root * root)
            cofactors, squares = {}, {root: None} | squares
        for root in [] if shared else spare[:1]:
            value, cofactors = cofactors[root] * apply("sqrt", root * root), {}
        self._cofactors[value] = dict(islice(reversed(cofactors.items()), _MOST_ROOTS))
        self._squares[value] = dict(islice(squares.items(), _MOST_ROOTS))
        return value


def _as_arccos(value: Node) -> dict[Node, Node]:
    """pi/2 - arcsin(a) is arccos(a), and pi/2 + arcsin(a) and pi - arccos(a) are arccos(-a)."""
    signs = (1, 1 if value.op == "add" else -1)
    for constant, angle in ((0, 1), (1, 0)):
        offset, of = value.args[constant], value.args[angle]
        if offset.op == "constant":
            form = of.op, offset.value * signs[constant] * signs[angle]
            if form in _ARCCOS_FORMS:
                inner, outer = _ARCCOS_FORMS[form]
                return {apply("arccos", inner * of.args[0]): ONE * (outer * signs[angle])}
    return {}


# f(a) + offset = outer * arccos(inner * a)
_ARCCOS_FORMS = {
    ("arcsin", -math.pi / 2): (1, -1),
    ("arcsin", math.pi / 2): (-1, 1),
    ("arccos", -math.pi): (-1, -1),
}
