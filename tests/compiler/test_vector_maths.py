import numpy as np
import pytest
from compiler.maths_cases import ARGUMENTS, FUNCTIONS, compiled_values, ulps_from_numpy
from numpy.testing import assert_array_equal

every_function = pytest.mark.parametrize("function", FUNCTIONS)


@every_function
@pytest.mark.parametrize("kind", ARGUMENTS)
def test_it_is_within_4_ulp_of_numpy(function, kind):
    assert ulps_from_numpy(function, ARGUMENTS[kind]) <= 4


@pytest.mark.parametrize("function", ["tanh", "sin"])
def test_an_odd_function_keeps_the_sign_of_zero(function):
    assert np.signbit(compiled_values(function, np.array([0.0, -0.0]))).tolist() == [False, True]


@pytest.mark.parametrize("function", ["tanh", "sin", "cos"])
def test_rounding_never_takes_a_bounded_function_past_one(function):
    values = compiled_values(function, np.concatenate(list(ARGUMENTS.values())))
    assert (np.nanmin(values), np.nanmax(values)) == (-1, 1)


@every_function
def test_a_lanes_result_does_not_depend_on_its_neighbours(function):
    rng = np.random.default_rng(0)
    mixed = rng.permutation(np.concatenate([rng.choice(x, 200) for x in ARGUMENTS.values()]))
    alone = compiled_values(function, mixed.repeat(64))[::64]  # each fills whole blocks of lanes
    assert_array_equal(compiled_values(function, mixed), alone)
