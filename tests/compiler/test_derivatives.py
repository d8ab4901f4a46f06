"""Both modes of differentiation, against SymPy and NumPy, and where a NaN lies in wait."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from clipenvs._compiler.derivatives import jacobian
from clipenvs._compiler.graph import Program, apply, repeat, variables, when
from clipenvs._compiler.kernels.batches import BatchFunction
from clipenvs._compiler.reverse import pull_back
from clipenvs._compiler.slopes import SLOPES
from clipenvs._compiler.subroutine import outlined
from clipenvs._compiler.to_python import to_python
from clipenvs._compiler.tracing.trace import trace

A, B = sympy.symbols("a b", real=True)
IN_SYMPY = {
    "add": A + B,
    "subtract": A - B,
    "multiply": A * B,
    "divide": A / B,
    "negative": -A,
    "fabs": abs(A),
    "power": A**B,
    "arctan2": sympy.atan2(A, B),
    "expm1": sympy.exp(A) - 1,
    "log1p": sympy.log(1 + A),
}


def by_rows(outputs, inputs):
    return [pull_back([output], [1.0], inputs) for output in outputs]


in_both_modes = pytest.mark.parametrize("mode", [jacobian, by_rows])


def slopes(mode, function, point):
    """The Jacobian as Python gives it, once machine code has agreed."""
    x = variables(len(point))
    program = Program(x, [entry for row in mode(function(x), x) for entry in row])
    found = np.array(to_python(program)(*map(float, point)))
    native, _ = BatchFunction(lambda: program, [len(x)], len(found))(np.array([point], float))
    assert_allclose(native[0], found, rtol=1e-9, atol=1e-13)
    return found.reshape(-1, len(point))


@in_both_modes
@pytest.mark.parametrize("op", sorted(set(SLOPES) - {"slope_of"}))
def test_each_operations_slope_is_sympys(mode, op):
    expression = IN_SYMPY.get(op) or getattr(sympy, op.replace("arc", "a"))(A)
    symbols = [A, B][: len(expression.free_symbols)]
    point = [1.7 if op == "arccosh" else -0.4 if op == "fabs" else 0.4, -1.3][: len(symbols)]
    at = dict(zip(symbols, point, strict=True))
    expected = [float(expression.diff(each).subs(at)) for each in symbols]
    assert_allclose(slopes(mode, lambda x: [apply(op, *x)], point), [expected], rtol=1e-14)


@in_both_modes
@pytest.mark.parametrize("is_called", [False, True])
@pytest.mark.parametrize(
    ("function", "point", "expected"),
    [
        (lambda x: 1 / (1 + np.exp(-100 * x[0])), [-8, 1], [0, 0]),
        (lambda x: 1 / (1 + np.exp(-100 * x[0])), [-7.09, 1], [0, 0]),
        (lambda x: x[1] + x[1] / (1 + x[1] * np.exp(-100 * x[0])) ** 2, [-8, 1], [0, 1]),
        (lambda x: x[1] / np.cosh(100 * x[0]) ** 2, [8, 1], [0, 0]),
        (lambda x: np.exp(-np.exp(x[0])) + np.tanh(np.sinh(x[1])), [800, 900], [0, 0]),
        (lambda x: np.arctan(np.exp(x[0])) + 1 / (1 + x[1] ** 400), [800, 10], [0, 0]),
        (lambda x: np.linalg.norm(x) * x[0], [0, 0], [0, 0]),
        (lambda x: np.linalg.norm(x), [0, 0], [0, 0]),
        (lambda x: np.sqrt(np.maximum(x[0], 0)) + x[1], [-1, 0], [0, 1]),
        (lambda x: np.where(x[0] > 0, np.log(x[0]) * x[1], 3 * x[1]), [-1, 2], [0, 3]),
        (lambda x: np.where(x[0] == 0, x[1], np.sin(x[0]) / x[0]), [0, 2], [0, 1]),
        (lambda x: x[0] ** x[1], [0, 2], [0, 0]),
    ],
)
def test_an_overflow_or_a_nan_that_does_not_matter_does_not_spread(
    mode, is_called, function, point, expected
):
    traced = trace("f", function, [2], 1)
    body = (lambda x: outlined(traced, x)) if is_called else traced
    assert_allclose(slopes(mode, body, point), [expected], atol=1e-300)


@in_both_modes
@pytest.mark.parametrize("function", [np.sqrt, np.cbrt, lambda x: 1 / (1 + 2 / x)])
def test_a_slope_that_cannot_be_worked_out_is_not_passed_off_as_zero(mode, function):
    assert not np.isfinite(slopes(mode, trace("f", function, [1], 1), [0])).any()


def upright(x):
    return np.clip(np.cos(x[0]) * np.cos(x[1]), -1, 1)


SQUARES_OF_ROOTS = {
    "arccos": lambda x: np.arccos(upright(x)) ** 2,
    "in degrees": lambda x: np.square(np.degrees(2 * np.arccos(upright(x))) / 30),
    "weighted": lambda x: (2 + x[1]) * np.arccos(upright(x)) * 0.5 * -np.arccos(upright(x)),
    "vector": lambda x: (v := np.arccos(upright(x)) * np.array([1, 2])) @ v,
    "signed": lambda x: np.where(x[0] < 0, -(a := np.arccos(upright(x))), a) ** 2,
    "higher": lambda x: sum(np.arccos(upright(x)) ** k for k in (2.5, 3, 4, 5)),
    "arcsin": lambda x: (np.pi / 2 - np.arcsin(upright(x))) ** 2,
    "arcsin below": lambda x: (np.arcsin(-upright(x)) + np.pi / 2) ** 2,
    "upside down": lambda x: (np.pi - np.arccos(-upright(x))) ** 2,
    "haversine": lambda x: np.arcsin(np.sqrt(np.sin(x) @ np.sin(x))) ** 2,
    "arccosh": lambda x: np.arccosh(np.cosh(x[0]) * np.cosh(x[1])) ** 2 / 2,
    "norm": lambda x: (3 * np.linalg.norm(x)) ** 2 + np.hypot(*x) ** 3,
}


@in_both_modes
@pytest.mark.parametrize("name", SQUARES_OF_ROOTS)
def test_the_square_of_a_root_is_level_at_its_minimum_and_right_elsewhere(mode, name):
    function, point, steps = SQUARES_OF_ROOTS[name], np.array([-0.3, 0.4]), 1e-6 * np.eye(2)
    traced = trace("f", function, [2], 1)
    assert slopes(mode, traced, [0, 0]).tolist() == [[0, 0]]
    assert_allclose(traced.on_rows(point[None]).item(), function(point), rtol=1e-14)
    expected = [(function(point + h) - function(point - h)) / 2e-6 for h in steps]
    assert_allclose(slopes(mode, traced, point), [expected], rtol=1e-7)


@in_both_modes
@pytest.mark.parametrize(
    ("function", "at", "limit"),
    [
        (lambda x: np.where(x < 9, (2 * np.sqrt(x)) ** 2, 0), 0, 4),
        (lambda x: np.where(x < 9, np.arccos(x) ** 2, 0), 1, -2),
        (lambda x: np.arccosh(x) ** 2, 1, 2),
        (lambda x: np.arccos(x) ** 2, -1, -np.inf),
        (lambda x: np.arcsin(x) ** 2, 1, np.inf),
        (lambda x: np.sign(x) * np.arccos(np.cos(x)), 0, np.nan),
    ],
)
def test_a_root_whose_slope_is_not_level_is_not_passed_off_as_level(mode, function, at, limit):
    assert_allclose(slopes(mode, trace("f", function, [1], 1), [at]), [[limit]])


@in_both_modes
@pytest.mark.parametrize("turns", [0, 1, 5])
def test_a_loop_whose_length_depends_on_the_point(mode, turns):
    def compounded(x):
        def turn(value, count):
            [grown] = when(count < 2, [value * x[1] * x[1]], [value * x[1]])
            return [count + 1 < x[2], grown, count + 1]

        return repeat(turn, x[2] > 0, 3 * x[0], 0.0)[:1]

    power = turns + min(turns, 2)
    expected = [3 * 1.5**power, 3 * 2 * power * 1.5 ** (power - 1), 0]
    assert_allclose(slopes(mode, compounded, [2, 1.5, turns]), [expected], rtol=1e-14)


@in_both_modes
@pytest.mark.parametrize(("size", "columns"), [(2, 1), (4, 1), (5, 3), (30, 1)])
def test_a_linear_solve_that_needs_pivots(mode, size, columns):
    rng = np.random.default_rng(size)
    base, tilt = rng.normal(size=(2, size, size))
    base[0, 0] = tilt[0, 0] = 0
    b, mix = rng.normal(size=(2, size, columns))

    def mixed(x):
        return np.sum(mix * np.linalg.solve(base + x[0] * tilt, b * x[1]))

    inverse = np.linalg.inv(base + 0.3 * tilt)
    expected = [np.sum(mix * (-inverse @ tilt @ inverse @ b * 2)), np.sum(mix * (inverse @ b))]
    assert_allclose(slopes(mode, trace("f", mixed, [2], 1), [0.3, 2]), [expected], rtol=1e-9)
