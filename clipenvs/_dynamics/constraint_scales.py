"""Measures the natural size of each constraint that was given no scale."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import isfinite, isnan

import numpy as np

from .._checks import Array
from .._compiler.graph import TRUE, Program, variables
from .._compiler.to_python import to_python
from .clipping import clipped_step
from .constraint_rows import Constraints, Row
from .physics import Physics

_EPISODES = 16
_MOST_STEPS, _LEAST_STEPS = 2000, 20  # of an episode
_MOST_WORK = 10**6  # operations in an episode, so that a large System is measured in seconds
_LEAST_SHARE = 0.02  # of a row's typical distance from its bound, below which a size is a zero


def with_scales(
    physics: Physics, horizon: int | None, draw_starts: Callable[[np.random.Generator, int], Array]
) -> Constraints:
    """The System's constraints, each with a scale. The same System always gives the same."""
    stated = physics.constraints
    rows, split = [*stated.path_rows, *stated.end_rows], len(stated.path_rows)
    if not any(isnan(row.scale) for row in rows):
        return stated
    steps = min(horizon or _MOST_STEPS, _MOST_STEPS, max(_MOST_WORK // physics.work, _LEAST_STEPS))
    rng = np.random.default_rng(0)
    episodes = list(_readings(physics, draw_starts(rng, _EPISODES), steps, rng))
    rows = [
        row._replace(scale=_size(row, [each[i] for each in episodes])) if isnan(row.scale) else row
        for i, row in enumerate(rows)
    ]
    return replace(stated, path_rows=tuple(rows[:split]), end_rows=tuple(rows[split:]))


def _readings(
    physics: Physics, starts: Array, steps: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Every row's values along each episode, shape (rows, points), up to its end or a NaN."""
    x, u = variables(starts.shape[1]), variables(len(physics.action_bounds))
    draws = variables(len(physics.noisy))
    step = clipped_step(physics, x, u + physics.kicks(x, u, draws), TRUE)
    run = to_python(Program([*x, *u, *draws], [step.boundary, *step.state]))
    low, high = np.array(physics.action_bounds).T
    strata = np.column_stack([rng.permutation(len(starts)) for _ in u])
    for start, action in zip(
        starts, low + (high - low) * (strata + 0.5) / len(starts), strict=True
    ):
        states = [start.tolist()]
        for noise in rng.standard_normal((steps, len(draws))).tolist():
            boundary, *state = run(*states[-1], *action.tolist(), *noise)
            if not isfinite(sum(state)):
                break
            states.append(state)
            if boundary >= 0:
                break
        points = np.array(states)
        with_action = np.hstack([points, np.tile(action, (len(points), 1))])
        values = [*physics.constraints.path.on_rows(with_action)]
        yield np.array([*values, *physics.constraints.end.on_rows(points)])


def _size(row: Row, episodes: list[Array]) -> float:
    """The least of the sizes that the row shows, since too large a scale excuses a real violation.

    They are its typical distance from its bound, that distance at the start, the bounds
    themselves, and half the gap between them. Constant actions run away, so "typical" is the median
    along an episode, in the calmest quarter of them.
    """
    bounds = [each for each in (row.lower, row.upper) if isfinite(each)]
    distances = [abs(values[:, None] - bounds).min(axis=1, initial=np.inf) for values in episodes]
    medians = [np.median(sizes) for each in distances if len(sizes := _sizes(each))]
    typical = float(np.quantile(medians, 0.25)) if medians else 0.0
    at_start = np.median([each[0] for each in distances])
    sizes = _sizes(np.abs([typical, at_start, *bounds, (row.upper - row.lower) / 2]))
    return float(min(sizes[sizes >= _LEAST_SHARE * typical], default=1.0))


def _sizes(values: Array) -> Array:
    return values[(values > 1e-100) & (values < 1e100)]
