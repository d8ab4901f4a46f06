"""Look-ups in long tables, against NumPy, in every back end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from user_systems import central_differences

import clipenvs
from clipenvs._compiler.derivatives import jacobian
from clipenvs._compiler.graph import Program, in_order, variables
from clipenvs._compiler.kernels.batches import BatchFunction
from clipenvs._compiler.native import pieces
from clipenvs._compiler.reverse import pull_back
from clipenvs._compiler.to_python import to_python
from clipenvs._compiler.tracing.trace import trace


def table_of(size):
    """Unevenly spaced, with one jump."""
    knots, values = np.random.default_rng(size).normal(size=(2, size))
    knots[1] = knots[0]
    return np.sort(knots), values


def in_each_back_end(program, points):
    python = to_python(program)
    yield [python(*point) for point in points.tolist()]
    yield BatchFunction(lambda: program, [points.shape[1]], len(program.outputs))(points)[0]
    jax = pytest.importorskip("jax")
    from clipenvs._compiler.to_jax import to_jax

    with jax.enable_x64(True):
        yield np.array(to_jax(program)(points.T)).T


@pytest.mark.parametrize("size", [3, 9, 16, 1000])
def test_values_on_between_and_beyond_the_knots(size):
    knots, values = table_of(size)

    def look_ups(x):
        indices = [np.searchsorted(knots, x[0], side) for side in ("left", "right")]
        return [
            np.interp(x[0], knots, values),
            np.interp(x[0], knots, values, left=7, right=-7),
            np.take(values, indices[0] - 1),
            np.digitize(x[0], knots),
            *indices,
        ]

    points = np.array([*knots, *knots[1:] - np.diff(knots) / 3, -9, 9, -np.inf, np.inf, np.nan])
    x, traced = variables(1), trace("f", look_ups, [1], 6)
    expected = [look_ups([point]) for point in points]
    assert_allclose(traced.on_rows(points[:, None]).T, expected, atol=1e-12)
    for found in in_each_back_end(Program(x, traced(x)), points[:, None]):
        assert_allclose(found, expected, atol=1e-12)


def test_slopes_in_both_modes_in_code_that_is_cut_up(monkeypatch):
    for name in ("LONGEST_FUNCTION", "LONGEST_PIECE", "LARGEST_MODULE"):
        monkeypatch.setattr(pieces, name, 30)
    (knots, values), x = table_of(300), variables(1)
    y = trace("f", lambda x: np.interp(x, knots, values), [1], 1)(x)
    program = Program(x, [*jacobian(y, x)[0], *pull_back(y, [1.0], x)])
    points, h = np.linspace(-4, 4, 50)[:, None], 1e-8
    slopes = (np.interp(points + h, knots, values) - np.interp(points - h, knots, values)) / (2 * h)
    for found in in_each_back_end(program, points):
        assert_allclose(found, slopes.repeat(2, axis=1), rtol=1e-5)


def test_an_index_that_numpy_would_refuse_gives_nan():
    table, x = np.arange(6.0).reshape(3, 2), variables(1)
    rows = trace("f", lambda x: np.take(table, x[0], axis=0), [1], 2)(x)
    indices = np.array([0, 2, -1, -3, 3, -4, 0.5, 1e300, -np.inf, np.nan])[:, None]
    for found in in_each_back_end(Program(x, rows), indices):
        assert_array_equal(found, [*table[[0, 2, -1, -3]], *[[np.nan] * 2] * 6])


def test_a_longer_table_adds_no_operations_and_another_table_has_another_key():
    traces = [
        trace("f", lambda x, size=size: np.interp(x, *table_of(size)), [1], 1)
        for size in (10, 100_000)
    ]
    short, long = (len(in_order(each(variables(1)))) for each in traces)
    assert short == long
    knots, values = table_of(5000)
    keys = set()
    for _ in range(2):
        values[2500] += 1e-12
        keys.add(repr(trace("f", lambda x: np.interp(x, knots, values), [1], 1)))
    assert len(keys) == 2


GROUND = np.array([*np.linspace(-9, 0, 10), 1, 1, *np.linspace(2, 9, 8)])
HEIGHTS = np.array([*np.linspace(-0.9, 0, 10), 0.5, 3, *np.full(8, 3)])


@pytest.mark.parametrize(
    ("start", "velocity", "end"),
    [
        ([0.2, 1.0], [0.6, -1.2], [0.56, 0.28]),  # on a slope
        ([0.7, 2.0], [0.6, -0.2], [1.0, 1.9]),  # on the face of a cliff
    ],
)
def test_a_boundary_from_a_table_ends_the_step_on_its_slopes_and_cliffs(start, velocity, end):
    system = clipenvs.System(
        state={"x": (-9, 9), "y": (-9, 9)},
        action={"u": (-1, 1)},
        dynamics=lambda x, u: [velocity[0] + u[0], velocity[1]],
        cost=lambda x, u: 1.0,
        boundaries={"ground": lambda x: x[1] - np.interp(x[0], GROUND, HEIGHTS)},
        start=start,
        dt=1,
    )
    env = clipenvs.ClippedEnv(system, scaled=False)
    found = env.model_jacobians(start, [0])
    assert_allclose(found.next_obs, end, atol=1e-9)
    for name, expected in central_differences(env, np.array(start), np.zeros(1)).items():
        assert_allclose(getattr(found, name), expected, atol=1e-5, err_msg=name)
