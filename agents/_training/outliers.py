"""Stops one episode's exploding gradient from drowning the rest of its batch."""

import math

from clipenvs._compiler.loops import LANES, as_rows, compiled, splat, sum_lanes, where

from .job import Desk, Job


@compiled
def add_tamed(job: Job, desk: Desk, first: int) -> None:
    """Move a block's gradients for the actor, from the column `first` on, to `desk.tamed`.

    None is left longer than `job.outlier` times the median of those that are not zero.
    """
    gradient, tamed = as_rows(desk.gradient) + first, as_rows(desk.tamed) + first
    count = job.actor.optimiser.end if first < job.columns.moments else 0
    squares = splat(0.0)
    for k in range(count):
        squares += gradient[k] * gradient[k]
    as_rows(desk.error)[0] = squares
    median, half = math.inf, sum_lanes(squares > 0) / 2
    for lane in range(LANES):
        own = desk.error[0, lane]
        if sum_lanes((squares > 0) & (squares <= own)) >= half and own > 0:
            median = min(median, own)
    limit = job.outlier**2 * median
    factor = where(squares > limit, math.sqrt(limit / squares), 1.0)
    for k in range(count):
        tamed[k] += factor * gradient[k]
        gradient[k] = splat(0.0)
