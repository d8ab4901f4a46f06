"""Moving rows into lanes and back, for any width and any number of points."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from clipenvs._compiler.graph import Program, variables
from clipenvs._compiler.kernels.batches import BatchFunction


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 3), (4, 1), (7, 8), (12, 5), (17, 16), (150, 3)])
def test_every_value_reaches_its_own_place(n, m):
    x, u = variables(n), variables(m)
    program = Program([*x, *u], [*u[::-1], *(a - u[0] for a in x)])
    function = BatchFunction(lambda: program, [n, m], n + m)
    rng = np.random.default_rng(0)
    for batch in [(0,), (1,), (8,), (19,), (3, 8)]:
        a, b = rng.normal(size=(*batch, n)), np.asfortranarray(rng.normal(size=(*batch, m)))
        outputs, is_finite = function(a, b)
        assert_array_equal(outputs, np.concatenate([b[..., ::-1], a - b[..., :1]], axis=-1))
        assert is_finite


def test_an_infinity_counts_in_a_real_row_and_not_in_the_padding():
    x = variables(1)
    reciprocal = BatchFunction(lambda: Program(x, [1 / x[0]]), [1], 1)
    assert reciprocal(np.array([[1.0], [2], [4]]))[1]
    assert not reciprocal(np.array([[1.0], [2], [0]]))[1]
