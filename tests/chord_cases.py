"""One table of steps for both forms of `clip_step`, and what a System makes of each."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from surface_systems import matrix, plane


class Case(NamedTuple):
    heights: Any  # (xp, x, y) -> a list, where xp is numpy, jax.numpy or torch
    steps: list  # of (x, y) before and (x, y) after


def _scattered(count):
    rng = np.random.default_rng(0)
    return np.hstack([rng.uniform(-0.5, 0.5, (count, 2)), rng.uniform(-2, 2, (count, 2))]).tolist()


CASES = {
    "walls": Case(
        lambda xp, x, y: [1 - x, 0.75 - y + 0.25 * x],
        [
            [0, 0, 0.5, 0.25],  # goes on
            [0, 0, 0, 0],  # does not move
            [0, 0, 2, 0],
            [0, 0, 1, 0],  # ends exactly on it
            [0, 0, 3, 4],  # past both, and the second comes first
            [0.9990234375, 0, 5, 0],
            [0, 0, 1000, 0.5],
        ],
    ),
    "rim, wave and floor": Case(
        lambda xp, x, y: [2 - x * x - y * y, 1 + 0.3 * xp.sin(3 * x) - y, y + 1.1], _scattered(60)
    ),
    "thin obstacles, with both ends clear": Case(
        lambda xp, x, y: [xp.sqrt(x * x + y * y) - 0.01, abs(x - 3) - 0.002],
        [[-0.7, 0.004, 0.9, 0.004], [-0.7, 0.011, 0.9, 0.011], [2.3, 1, 3.4, 2], [-1, -1, 4, 4]],
    ),
    "a height with no slope at the centre, beside another": Case(
        lambda xp, x, y: [1 - xp.sqrt(x * x), y + 0.5 * x + 1],
        [[0, 0, 0, -3], [0, 0, 0, 0], [0, 0, 0, 0.5], [0, 0, 2, 0]],
    ),
    "NaN past the boundary": Case(
        lambda xp, x, y: [xp.sqrt(x + 0.1 * y)], [[1, 0, -2, 1], [1, 0, 0.5, 0], [0.3, 1, -1, 0.5]]
    ),
    "zero past the boundary": Case(
        lambda xp, x, y: [xp.maximum(1 - x * x - y, 0 * x)], [[0, 0, 2, 0.5], [0, 0, 0.5, 0.5]]
    ),
}


@cache
def expected(name):
    """An Euler step of one time unit at a given velocity is the chord."""
    heights, steps = CASES[name]
    count, steps = len(heights(np, 1.0, 1.0)), np.array(steps, np.float32).astype(float)
    env = plane(
        action={"vx": (-9999, 9999), "vy": (-9999, 9999)},
        boundaries={f"b{i}": lambda s, i=i: heights(np, *s)[i] for i in range(count)},
        start=steps[0, :2],
    )
    found = [env.model_jacobians(step[:2], step[2:] - step[:2]) for step in steps]
    slopes = np.array([matrix(jac)[[0, 1, 3]] for jac in found])
    slopes[..., :2] -= slopes[..., 2:]
    values = np.array([[*jac.next_obs, jac.fraction] for jac in found])
    return steps, values, slopes, np.array([jac.terminated for jac in found])


def outcomes(clip_step, xp, name):
    """From rows of a case's steps to those of (x, y, fraction), and the flags."""

    def heights(state):
        return xp.stack(CASES[name].heights(xp, state[..., 0], state[..., 1]), -1)

    def run(steps):
        state, fraction, terminated = clip_step(steps[..., :2], steps[..., 2:], heights)
        return xp.concatenate([state, fraction[..., None]], axis=-1), terminated

    return run


def assert_is_the_systems(name, dtype, values, slopes, terminated):
    """Each row to this share of its largest entry."""
    tolerance, (steps, *wanted, flags) = {"float64": 1e-9, "float32": 2e-4}[dtype], expected(name)
    assert_array_equal(terminated, flags)
    assert 0 < flags.sum() < len(steps)
    for found, true in zip(map(np.asarray, (values, slopes)), wanted, strict=True):
        assert found.dtype == dtype
        size = np.abs(true).max(axis=tuple(range(1, true.ndim)), keepdims=True)
        assert_allclose(found / size, true / size, rtol=0, atol=tolerance, equal_nan=False)
