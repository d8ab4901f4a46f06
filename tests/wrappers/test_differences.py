"""The one routine that takes differences, on functions whose slopes are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clipenvs.wrappers._differences import FINE, Roughness, Ruler, Scheme, differences

SCHEMES = [FINE, Scheme(1e-6, is_central=True, scales=(1, 16, 1 / 8, 128, 1 / 64))]


def slopes_of(function, points, scheme, ruler=None, **keywords):
    def steps(points):
        return np.column_stack([function(*points.T), np.zeros(len(points))])

    return differences(steps, np.array(points), ruler or Ruler.plain(2, 2), scheme, **keywords)[1][
        ..., 0
    ]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("gap", [-5e-7, -2e-8, -1e-12, 1e-12, 2e-8, 5e-7])
@pytest.mark.parametrize(("jump", "bend"), [(1, 0), (1e-7, 0), (0, 4)])
def test_a_jump_or_a_kink_within_reach_is_not_spanned(scheme, gap, jump, bend):
    def function(x, y):
        return np.sin(x) + y**2 + np.where(x > 0.5, jump + bend * (x - 0.5), 0)

    right = [[np.cos(0.5) + bend * (gap > 0), 0.6]]
    assert_allclose(slopes_of(function, [[0.5 + gap, 0.3]], scheme), right, rtol=2e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_step_is_taken_past_a_bound(scheme):
    def function(x, y):
        assert (np.abs(x) <= 1).all()
        return 3 * x + y

    ruler = Ruler.plain(2, 2)._replace(low=np.array([-1, -9]), high=np.array([1, 9]))
    assert_allclose(
        slopes_of(function, [[1.0, 0], [-1, 0]], scheme, ruler), [[3, 1]] * 2, rtol=1e-6
    )


def test_an_input_that_should_be_inert_is_differentiated_where_it_is_not():
    def function(x, y):
        return x + 0.01 * np.maximum(y, 0)

    found = slopes_of(function, [[0.0, -1], [0, 1]], FINE, inert=np.array([1]))
    assert_allclose(found, [[1, 0], [1, 0.01]], rtol=1e-6)


def test_slight_noise_is_seen_through_and_worse_is_told_from_a_kink():
    rng = np.random.default_rng(0)
    scheme = Scheme(1e-6, is_central=True, scales=(1, 1 / 8, 128))

    def found(noise, bend=0, ripple=0):
        def steps(points):
            x, y = points.T
            bent = x + y + bend * np.maximum(x + y - 5e-7, 0) + ripple * np.sin(5e6 * (x + y))
            return np.column_stack([bent + rng.normal(0, noise, len(x)), 0 * x])

        return differences(steps, np.zeros((1, 2)), Ruler.plain(2, 2), scheme)

    assert_allclose(found(1e-8).slopes[..., 0], 1, atol=1e-3)
    assert found(0, bend=1).roughness == Roughness.SMOOTH
    assert found(1e-9, ripple=1e-7).roughness == Roughness.UNEVEN
    assert found(1e-3).roughness == Roughness.NOISY


def test_a_flat_speck_such_as_a_solvers_tolerance_leaves_is_stepped_over():
    def function(x, y):
        return 0.3 * np.where(np.abs(x) < 1e-7, 5e-8, x) + y

    assert_allclose(slopes_of(function, [[0.0, 0]], SCHEMES[1]), [[0.3, 1]], rtol=1e-6)
