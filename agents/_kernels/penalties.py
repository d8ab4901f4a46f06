"""Adds the augmented Lagrangian's penalty to each step on the tape, so that no rule knows of it."""

import math

from clipenvs._compiler.loops import as_rows, compiled, splat, sum_lanes, where
from clipenvs._interface import read_penalty

from .backward import Backward
from .job import Job, Workspace
from .tape import extra_gradient, record


@compiled
def no_penalties(job: Job, work: Workspace, back: Backward, steps: int, block: int) -> None:
    return


@compiled
def add_penalties(job: Job, work: Workspace, back: Backward, steps: int, block: int) -> None:
    """And note each episode's penalty and residuals. Penalties are not discounted."""
    penalties, result = job.penalties, as_rows(work.penalty_rows)
    residuals, multipliers = as_rows(job.residuals[block]), as_rows(job.multipliers[block])
    total, gradient, undiscount = splat(0.0), result + (1 + penalties.sides), 1.0
    for k in range(penalties.sides):
        residuals[k] = -math.inf if k < penalties.path_sides else 0.0
    for t in range(steps):
        step = record(back.tape, t)
        if penalties.path_sides > 0 or sum_lanes(step.boundary >= 0) > 0:
            read_penalty(penalties, step.rows, multipliers, result)
            is_live, extra = step.live > 0, extra_gradient(back.tape, t)
            total += where(is_live, result[0], 0.0)
            for k in range(penalties.sides):
                own = result[1 + k]
                total += where(
                    is_live, 0.0 * own, 0.0
                )  # a NaN must not pass for a limit that holds
                own_total = (
                    max(residuals[k], own) if k < penalties.path_sides else residuals[k] + own
                )
                residuals[k] = where(is_live, own_total, residuals[k])
            for i in range(2 * job.model.n + job.model.m):
                extra[i] += where(is_live, undiscount * gradient[i], 0.0)
        undiscount = min(undiscount / job.gamma, 1e100)
    as_rows(job.outcomes.penalty)[block] = total
