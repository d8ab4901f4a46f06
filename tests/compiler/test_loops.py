"""Compiled code does what Python does with the same source."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from clipenvs._compiler.loops import (
    Routine,
    aligned_rows,
    as_rows,
    compiled,
    sum_lanes,
    tanh,
    where,
)


class Pair(NamedTuple):
    whole: int
    real: float


@compiled
def first_multiple(of, above, step=1):
    while True:
        if above % of == 0:
            return above
        above += step
    return -1


@compiled
def on_integers(out, a, b):
    out[0], out[1], out[2], out[3] = a // b, a % b, -(-a // abs(b)), min(a, b, 3) - max(a, b)
    out[4] = (a < b <= 7) + 2 * (a > 0 and b > 0) + 4 * (not a or b == 1) + (a & b ^ 5 | ~b << 2)
    total = 0
    for k in range(abs(a) % 20, -3, -2):
        if k == 4:
            continue
        if k < b - 30:
            break
        for j in range(k):
            total += j if j & 1 else -k
    out[5], out[6] = total, first_multiple(abs(b), above=a)
    a, b = b, a
    return a - b


@compiled
def on_floats(pair, table, out):
    x = pair.real
    out[0], out[1], out[2] = x**pair.whole, math.sqrt(abs(x)) / 2, int(x) + float(pair.whole)
    out[3] = math.sin(x) * math.exp(-abs(x)) + math.atan2(x, 2) + (1 if x > 0 else 0.5)
    out[4] = math.isnan(x) + 2 * math.isfinite(x) + table.size + len(table[1]) + table.shape[0]
    swapped = Pair(real=table[1, 2], whole=3)
    table[0, 1] += swapped.real * swapped[0]
    return 0


@given(st.integers(-1000, 1000), st.integers(-40, 40).filter(bool))
def test_integers_loops_and_branches(a, b):
    found, expected = np.zeros(7, np.int64), [0] * 7
    assert Routine("", on_integers, found, like=[0, 0])(a, b) == on_integers(expected, a, b)
    assert found.tolist() == expected


@given(st.integers(-3, 9), st.floats(-50, 50).filter(lambda x: abs(x) > 1e-3))
def test_floats_tuples_and_arrays(whole, real):
    found, expected = ((np.arange(6.0).reshape(2, 3), np.zeros(5)) for _ in range(2))
    Routine("", on_floats, Pair(whole, real), like=found)(*found)
    on_floats(Pair(whole, real), *expected)
    assert_array_equal(found[0], expected[0])
    assert_allclose(found[1], expected[1], rtol=1e-14)


@compiled
def on_lanes(array):
    rows = as_rows(array)
    x, y = rows[0], (rows + 1)[0]
    rows[2] = where((x > y) & ~(x > 1), tanh(x), 2 - y) + min(x, y) * math.sqrt(abs(y))
    return int(sum_lanes(x < 0))


def test_each_lane_is_worked_out_by_itself():
    x, y, result = array = aligned_rows(3)
    array[:2] = np.random.default_rng(0).normal(size=(2, 8))
    assert Routine("", on_lanes, array, like=[])() == (x < 0).sum()
    chosen = np.where((x > y) & ~(x > 1), np.tanh(x), 2 - y)
    assert_allclose(result, chosen + np.minimum(x, y) * np.sqrt(abs(y)), rtol=1e-14)


@compiled
def narrowing(x):
    total = 0
    total += 0.5 * x
    return total


@compiled
def listing(x):
    return [x][0]


@compiled
def looping_with_else(x):
    for _ in range(x):
        x += 1
    else:
        x = 0
    return x


def plain(x):
    return x


@compiled
def calling_python(x):
    return plain(x)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (narrowing, "double does not fit where a i64"),
        (listing, "has no List"),
        (looping_with_else, "no else after a loop"),
        (calling_python, "plain must be marked @compiled"),
    ],
)
def test_what_it_cannot_translate_is_refused_with_its_line(function, cause):
    with pytest.raises(TypeError, match=rf"(?s){cause}.*in {function.__name__}, line \d+"):
        Routine("", function, like=[0])
