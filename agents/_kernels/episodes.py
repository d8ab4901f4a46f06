"""Runs one group of whole episodes, a block at a time, and sums their gradients."""

import math

from clipenvs._checks import Array
from clipenvs._compiler.loops import (
    LANES,
    Rows,
    as_rows,
    compiled,
    scrambled,
    splat,
    sum_lanes,
    where,
)

from .backward import backward_pass
from .job import Job, Workspace, assembled
from .tape import NOT_FINITE, Tape, record, roll_out

MOMENTS_PERIOD = 8  # the observations' moments are summed at one iteration in this many


@compiled
def run_episodes(
    job: Job, work: Workspace, group: int, iteration: int, is_learning: int, forgives: int
) -> int:
    """Returns 0 or a fault. The block at fault is left on the tape.

    Groups do not depend on the number of threads, so neither do the sums.
    """
    back, outcomes = assembled(job, work), job.outcomes
    groups, blocks = len(job.sums), len(outcomes.cost) // LANES
    key, has_moments = (
        scrambled(job.noise_seed + iteration),
        job.columns.heights > job.columns.moments,
    )
    work.steps_taken[0] = 0
    for k in range(len(work.clipped_sums)):
        as_rows(work.clipped_sums)[k] = 0.0
    for block in range(group * blocks // groups, (group + 1) * blocks // groups):
        _load_starts(job, back.tape, block)
        totals = roll_out(back.tape, 0, job.exploration, key + (block << 32), forgives)
        if totals.steps < 0:
            return totals.steps
        as_rows(outcomes.cost)[block] = as_rows(outcomes.arrival_cost)[block] = totals.cost
        as_rows(outcomes.last_cost)[block] = totals.last_cost
        as_rows(outcomes.reward)[block] = totals.reward
        as_rows(outcomes.duration)[block] = totals.duration
        as_rows(outcomes.length)[block] = totals.length
        as_rows(outcomes.boundary)[block] = totals.boundary
        if is_learning and has_moments and iteration % MOMENTS_PERIOD == 0:
            _add_moments(job, back.tape, totals.steps, as_rows(work.sums) + job.columns.moments)
        job.stages.penalties(job, work, back, totals.steps, block)
        has_arrivals = job.stages.seek_goal(job, work, back, totals, block, is_learning)
        if is_learning:
            as_rows(work.is_rare)[0] = 0.0
            if has_arrivals:
                job.stages.near_misses(job, work, back, totals.steps, totals.boundary)
                backward_pass(job.stages.rule, back, totals.steps)
            if not forgives and not _are_finite(as_rows(work.sums), job.columns.moments):
                return NOT_FINITE
            if job.longest_gradient > 0:
                _clip_gradients(job, work, 0)
                _clip_gradients(job, work, job.columns.approach)
    if is_learning:
        sum_by_attempt(work, job.sums[group])
    return 0


@compiled
def _load_starts(job: Job, tape: Tape, block: int) -> None:
    rows, at, attempts = tape.records[0], tape.model.at, len(job.weights)
    episodes = len(job.starts) * attempts
    for lane in range(LANES):
        episode = block * LANES + lane
        start = job.starts[min(episode, episodes - 1) // attempts]  # so a spare lane stays tame
        for i in range(len(start)):
            rows[tape.actor.size + at.state + i, lane] = start[i]
        rows[tape.actor.size + at.live, lane] = episode < episodes


@compiled
def _add_moments(job: Job, tape: Tape, steps: int, moments: Rows) -> None:
    offsets, squares = moments + 1, moments + (1 + tape.model.n)
    for t in range(steps):
        step = record(tape, t)
        moments[0] += step.live
        for i in range(tape.model.n):
            offset = step.live * (step.units[i] - job.mean[i])
            offsets[i] += offset
            squares[i] += offset * offset


@compiled
def _are_finite(rows: Rows, count: int) -> bool:
    zeros = splat(0.0)
    for k in range(count):
        zeros += 0.0 * rows[k]
    return math.isfinite(sum_lanes(zeros))


@compiled
def _clip_gradients(job: Job, work: Workspace, first: int) -> None:
    """Move a block's gradients for the actor, from the column `first` on, to `clipped_sums`.

    None is left longer than `longest_gradient` times the median of those that are not zero, so
    that one episode's exploding gradient cannot drown the rest of its batch. A near miss's is long
    because it is rare, and is left alone.
    """
    gradient, clipped = as_rows(work.sums) + first, as_rows(work.clipped_sums) + first
    count = job.actor.end if first < job.columns.moments else 0
    squares = splat(0.0)
    for k in range(count):
        squares += gradient[k] * gradient[k]
    as_rows(work.error)[0] = squares
    median, half = math.inf, sum_lanes(squares > 0) / 2
    for lane in range(LANES):
        own = work.error[0, lane]
        if sum_lanes((squares > 0) & (squares <= own)) >= half and own > 0:
            median = min(median, own)
    limit = job.longest_gradient**2 * median
    is_outlier = (squares > limit) & (as_rows(work.is_rare)[0] == 0)
    factor = where(is_outlier, math.sqrt(limit / squares), 1.0)
    for k in range(count):
        clipped[k] += factor * gradient[k]
        gradient[k] = splat(0.0)


@compiled
def sum_by_attempt(work: Workspace, sums: Array) -> None:
    rows, attempts = as_rows(work.sums), len(sums)
    for k in range(len(work.clipped_sums)):
        rows[k] += as_rows(work.clipped_sums)[k]
    if attempts == 1:
        for k in range(len(work.sums)):
            sums[0, k] = sum_lanes(rows[k])
        return
    for lane in range(LANES):
        own = sums[lane % attempts]
        for k in range(len(work.sums)):
            own[k] = work.sums[k, lane] + (own[k] if lane >= attempts else 0.0)
