"""The ziggurat's draws, against SciPy's normal distribution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from clipenvs._compiler.loops import ZIGGURAT, Routine, compiled, standard_normal


@compiled
def fill(ziggurat, draws):
    for k in range(len(draws)):
        draws[k] = standard_normal(ziggurat, k)
    return 0


@pytest.fixture(scope="module")
def draws():
    found = np.empty(2**24)
    Routine("draws", fill, ZIGGURAT, found, like=())()
    return found


def test_the_layers_have_equal_areas_up_to_the_peak():
    widths, floors = ZIGGURAT
    assert_allclose(widths[:-1] * np.diff(floors), widths[0] * floors[1], rtol=1e-9)


def test_they_fill_fine_bins_as_they_should_out_to_the_tails(draws):
    counts = np.histogram(draws, 900, (-4.5, 4.5))[0]
    shares = np.diff(stats.norm.cdf(np.linspace(-4.5, 4.5, 901)))
    assert stats.chisquare(counts, shares * counts.sum() / shares.sum()).pvalue > 0.001


def test_those_past_the_lowest_layer_are_as_many_and_as_far_as_they_should_be(draws):
    edge = ZIGGURAT[0, 1]
    far = abs(draws[abs(draws) > edge])
    assert stats.binomtest(len(far), len(draws), 2 * stats.norm.sf(edge)).pvalue > 0.001
    assert stats.kstest(far, stats.truncnorm(edge, np.inf).cdf).pvalue > 0.001
