"""A traced function is the NumPy function, in value and in derivative, or else it is refused."""

import itertools
import math
import threading

import imported_numpy_names
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal
from numpy_idioms import IDIOMS

import clipenvs

POINTS = np.random.default_rng(1).uniform(-2, 2, (12, 5))
CONSTANT = np.array([1.0, 2.0, 3.0])


def system(**functions):
    """One Euler step of length 1, so that the step shows the functions themselves."""
    return clipenvs.System(
        state=dict.fromkeys("abc", (-2, 2)),
        action=dict.fromkeys("de", (-2, 2)),
        start=([0] * 3, [0] * 3),
        dt=1,
        **{"dynamics": lambda x, u: [0, 0, 0]} | functions,
    )


def on_numbers(function, point):
    with np.errstate(all="ignore"):
        returned = function(point[:3].copy(), point[3:].copy())
    return np.hstack(returned if isinstance(returned, list | tuple) else [np.ravel(returned)])


def value_and_slopes(jac, point, size):
    if size == 1:
        return -jac.reward[..., None], -np.concatenate([jac.r_x, jac.r_u], axis=-1)[..., None, :]
    return jac.next_obs - point[..., :3], np.concatenate([jac.f_x - np.eye(3), jac.f_u], axis=-1)


@pytest.mark.parametrize("function", IDIOMS.values(), ids=list(IDIOMS))
def test_an_idiom_has_numpys_value_and_slopes_on_both_paths(function):
    def at(points):
        return np.array([on_numbers(function, point) for point in points], dtype=float)

    values, h = at(POINTS), 1e-6
    slopes = np.stack([at(POINTS + d) - at(POINTS - d) for d in h * np.eye(5)], axis=-1) / (2 * h)
    size = values.shape[1]
    env = clipenvs.ClippedEnv(
        system(**{"cost" if size == 1 else "dynamics": function}), scaled=False
    )
    compiled = value_and_slopes(env.model_jacobians(POINTS[:, :3], POINTS[:, 3:]), POINTS, size)
    python = [value_and_slopes(env.model_jacobians(p[:3], p[3:]), p, size) for p in POINTS]
    for traced_values, traced_slopes in (compiled, zip(*python, strict=True)):
        assert_allclose(traced_values, values, rtol=1e-11, atol=1e-12)
        assert_allclose(traced_slopes, slopes, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "function",
    [
        np.rint,
        np.sign,
        np.trunc,
        np.ceil,
        np.sort,
        lambda x: np.heaviside(x, 0.3),
        lambda x: x % 1.5 + np.fmod(x, 1.5),
        lambda x: np.interp(x, [-0.5, 0, 0, 1.5], [1, 2, 4, 3], left=0, right=9),
        lambda x: scipy.special.expit(2000 * x) + np.logaddexp(0, 2000 * x),
        lambda x: np.linalg.det(np.diag(x)) * np.ones(3),
    ],
)
def test_ties_zeros_and_extremes_have_numpys_value_and_finite_slopes(function):
    env = clipenvs.ClippedEnv(system(dynamics=lambda x, u: function(x)), scaled=False)
    points = np.array([[-1.5, -0.5, 0], [0.5, 1.5, 0.5], [0, 0, 1], [2, -2, -1]])
    expected = [point + function(point) for point in points]
    assert_allclose(env.model_jacobians(points, [0, 0]).next_obs, expected, atol=1e-15)
    assert_allclose([env.model_jacobians(p, [0, 0]).next_obs for p in points], expected, atol=1e-15)


@pytest.mark.parametrize(
    ("cost", "slopes"),
    [
        (lambda x: np.maximum(x[0], x[1]) + 2 * np.minimum(x[2], x[1]), [1, 0, 2]),
        (lambda x: np.clip(x[0], x[1], 1) + np.clip(x[2], -1, 0), [1, 0, 1]),
        (lambda x: abs(x[0]), [1, 0, 0]),
        (lambda x: np.floor(x[0]) + np.round(x[1]) + np.sign(x[2]) + (x[0] >= 0), [0, 0, 0]),
        (np.linalg.norm, [0, 0, 0]),
    ],
)
def test_the_slope_at_a_kink_is_as_documented(cost, slopes):
    env = clipenvs.ClippedEnv(system(cost=lambda x, u: cost(x)))
    assert_array_equal(-env.model_jacobians([0, 0, 0], [0, 0]).r_x, slopes)


def test_solve_pivots_wherever_the_large_entries_are():
    def dynamics(x, u):
        return np.linalg.solve(np.array([x, np.roll(x, 1), np.roll(x, 2)]), CONSTANT)

    env = clipenvs.ClippedEnv(system(dynamics=dynamics), scaled=False)
    points = np.array(list(itertools.permutations([0, 1e-17, 1])))
    expected = [point + dynamics(point, None) for point in points]
    assert_allclose(env.model_jacobians(points, [0, 0]).next_obs, expected, rtol=1e-14)


def branching(x, u):
    if x[0] > 0:
        return x
    return -x


def assigning_to_a_float_array(x, u):
    rates = CONSTANT.copy()
    rates[0] = x[1]
    return rates


def assigning_many_through_a_mask(x, u):
    x[x > 0] = u
    return x


def catching_everything(x, u):
    try:
        return x * math.cos(x[0])
    except TypeError:
        return x


def adding_through_another_name(x, u):
    rates = alias = 2 * CONSTANT
    alias += x
    return rates


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (branching, r"np\.where"),
        (lambda x, u: [max(x[0], 0), 0, 0], r"np\.maximum"),
        (lambda x, u: x * (0 < x[0] < 1), "`&`"),
        (lambda x, u: x * (x[0] > 0 & (x[1] + 1)), r"\(x\[0\] > 0\) & "),
        (lambda x, u: [math.sin(x[0]), 0, 0], r"math\.sin.*np\.sin"),
        (lambda x, u: [math.sqrt(-1 - x[0] ** 2), 0, 0], r"math\.sin.*np\.sin"),
        (lambda x, u: x * float(u[0]), r"leave float\(\) out"),
        (lambda x, u: x * [1, 2, 3][int(u[0])], r"np\.interp"),
        (lambda x, u: x * x[x > 0].sum(), r"np\.where\(x > 0, x, 0\)"),
        (lambda x, u: x[np.where(x > 0)], "all three arguments"),
        (assigning_many_through_a_mask, r"np\.where"),
        (assigning_to_a_float_array, r"np\.array"),
        (lambda x, u: scipy.special.erf(x), "erf is not supported"),
        (lambda x, u: np.linalg.eigvalsh(np.outer(x, x)), r"np\.linalg\.eigvalsh is not supported"),
        (lambda x, u: np.linalg.solve(np.eye(65) + x[0], np.ones(65))[:3], "at most 64 rows"),
        (lambda x, u: np.linalg.det(np.eye(13) + x[0]) * x, "at most 12 rows"),
        (lambda x, u: x * np.linalg.norm(np.outer(x, x), 2), "only for vectors"),
        (lambda x, u: x[5], "IndexError"),
        (lambda x: x, r"takes 1 positional argument.*f\(x, u\)"),
        (lambda x, u: x["a"] * x, r"test_tracing\.py, line \d+.*indexed by position"),
        (lambda x, u: x if isinstance(x[0], float) else -x, "on numbers.*on symbols"),
        (catching_everything, "on numbers.*on symbols"),
        (adding_through_another_name, "on numbers.*on symbols"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write(function, advice):
    with pytest.raises(TypeError, match=f"dynamics cannot be traced: .*{advice}"):
        system(dynamics=function)
    assert CONSTANT.tolist() == [1, 2, 3]


def test_noise_and_memory_are_refused_rather_than_frozen():
    rng, calls = np.random.default_rng(0), itertools.count()
    for dynamics in (lambda x, u: x + rng.normal(0, 1e-6, 3), lambda x, u: x * next(calls)):
        with pytest.raises(ValueError, match=r"dynamics gives different results.*deterministic"):
            system(dynamics=dynamics)


def test_float32_code_and_very_wide_bounds_are_accepted():
    wide = clipenvs.System(
        state={"angle": (-3e38, 3e38)},
        action={"torque": (-1, 1)},
        dynamics=lambda x, u: np.sin(np.array(x % (2 * np.pi), dtype=np.float32)),
        start=([0], [1]),
        dt=1,
    )
    assert clipenvs.ClippedEnv(wide).model_jacobians([1], [0]).next_obs[0] == 1 + np.sin(1)


def test_numpy_is_left_as_it_was_and_other_threads_never_notice():
    before, seen = dict(vars(np)), []

    def elsewhere():
        seen.append(np.add.reduce([np.zeros(2), np.array([1.0, 2.0])]) + np.zeros(2))

    def dynamics(x, u):
        rates = np.zeros(3)
        rates[0] = x[0]
        thread = threading.Thread(target=elsewhere)
        thread.start()
        thread.join()
        return rates

    system(dynamics=dynamics)
    with pytest.raises(TypeError):
        system(dynamics=branching)
    assert {array.dtype for array in seen} == {np.dtype(float)}
    assert all(getattr(np, name) is value for name, value in before.items())
    assert type(np) is type(np.linalg) is type(math)


def test_names_imported_from_numpy_are_put_back():
    system(dynamics=imported_numpy_names.filled)
    assert imported_numpy_names.blank is np.zeros


def test_a_buffer_that_is_added_to_keeps_its_numbers():
    buffer = np.zeros(3)

    def dynamics(x, u):
        rates = buffer
        rates[:] = CONSTANT
        rates += x
        return rates

    env = clipenvs.ClippedEnv(system(dynamics=dynamics), scaled=False)
    assert_array_equal(env.model_jacobians([1, 0, 0], [0, 0]).next_obs, [3, 2, 3])
    assert_array_equal(buffer, CONSTANT)
