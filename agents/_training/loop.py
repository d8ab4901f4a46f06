"""The compiled training loop: roll out, sweep back, update. It serves every rule and every env."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array
from clipenvs._compiler.loops import (
    LANES,
    Floats,
    Rows,
    as_floats,
    as_integers,
    as_rows,
    compiled,
    scrambled,
    splat,
    sum_lanes,
)

from .attempts import Attempts
from .frames import add_moments
from .goals import approach, find_misses, hide_misses
from .job import ITERATIONS, TIMESTEPS, Desk, Job, Wiring
from .network import Network
from .optimiser import WEIGHTS, clear
from .outliers import add_tamed
from .sweep import Sweep
from .tape import MISSED, TOTALS, Tape, record, roll_out
from .updates import score_batch

DIVERGED = -4
_MEASURING_PERIOD = 8  # iterations

Rule = Callable[[Sweep, int], None]


@compiled
def train(
    job: Job,
    desk: Desk,
    attempts: Attempts,
    carried: Any,
    counters: NDArray[np.int64],
    starts: Array,
    history: Array,
    first_group: int,
    end_group: int,
    is_learning: int,
    last_step: int,
) -> int:
    """Run an iteration for each row of `history`, or fewer if they take long or reach `last_step`.

    With no rows, only run the given groups: threads do that, and then one call with no groups
    makes the update. Groups do not depend on the thread count, so neither do the sums.
    Returns 0 or a fault. The block at fault is left on the tape.
    """
    stop_at = min(counters[TIMESTEPS] + job.steps_per_call, last_step)
    for row in range(max(len(history), 1)):
        sweep = _sweep(job, desk, job.stages.weights(attempts.parameters, desk), carried)
        for group in range(first_group, end_group):
            batch = starts[row % len(starts)]
            fault = job.stages.run(
                job, desk, sweep, batch, group, counters[ITERATIONS], is_learning
            )
            if fault:
                return fault
        if len(history) > 0 or first_group == end_group:
            score_batch(job)
        if len(history) > 0 and not job.stages.update(job, attempts, sweep, counters, history[row]):
            return DIVERGED
        if counters[TIMESTEPS] >= stop_at:
            break
    return 0


@compiled
def run_episodes(
    job: Job, desk: Desk, sweep: Sweep, starts: Array, group: int, iteration: int, is_learning: int
) -> int:
    groups, attempts, episodes = len(job.sums), len(job.scores), job.outcomes.shape[1]
    blocks, key = -(-episodes // LANES), scrambled(job.noise_seed + iteration)
    is_measuring = job.tactics.follows and is_learning and iteration % _MEASURING_PERIOD == 0
    clear(desk.gradient)
    clear(desk.tamed)
    for block in range(group * blocks // groups, (group + 1) * blocks // groups):
        first = block * LANES
        width = min(LANES, episodes - first)
        _load_starts(sweep.tape, starts, first, width, attempts)
        steps = roll_out(sweep.tape, job.exploration, key + (block << 32), as_rows(desk.totals))
        if steps < 0:
            return steps
        if is_measuring:
            moments = as_rows(desk.gradient) + job.columns.moments
            add_moments(sweep.tape, steps, job.surveyed, moments)
        has_arrivals = job.stages.seek_goal(job, desk, sweep, steps, is_learning)
        for total in range(len(TOTALS)):
            for lane in range(width):
                job.outcomes[total, first + lane] = desk.totals[total, lane]
        if is_learning:
            if has_arrivals:
                job.stages.rule(sweep, steps)
            if not job.forgives and not _is_finite(desk.gradient, job.columns.moments):
                return DIVERGED
            if job.outlier > 0:
                add_tamed(job, desk, 0)
                add_tamed(job, desk, job.columns.approach)
    _sum_by_attempt(desk, job.sums[group])
    return 0


@compiled
def shared_weights(parameters: Array, desk: Desk) -> Floats:
    return as_floats(parameters[0, WEIGHTS])


@compiled
def weights_by_lane(parameters: Array, desk: Desk) -> Rows:
    for lane in range(LANES):
        weights = parameters[lane % len(parameters), WEIGHTS]
        for k in range(len(weights)):
            desk.lane_weights[k, lane] = weights[k]
    return as_rows(desk.lane_weights)


@compiled
def evaluation(sweep: Sweep, steps: int) -> None:
    """The rule of a loop that only runs episodes."""


@compiled
def no_goal(job: Job, desk: Desk, sweep: Sweep, steps: int, is_learning: int) -> bool:
    return True


@compiled
def seek_goal(job: Job, desk: Desk, sweep: Sweep, steps: int, is_learning: int) -> bool:
    """Deal with the block's misses. Returns whether any episode is left for the rule."""
    totals, tape = as_rows(desk.totals), sweep.tape
    when = find_misses(sweep, steps, totals)
    has_arrivals: bool = sum_lanes(record(tape, 0).live - totals[MISSED]) > 0
    if is_learning and sum_lanes(totals[MISSED]) > 0:
        gradient = as_rows(desk.gradient) + job.columns.approach
        approach(sweep, _network(job.actor, tape.actor.weights, gradient), steps, when)
        hide_misses(tape, steps if has_arrivals else 0, totals[MISSED])
    return has_arrivals


@compiled
def _network(wiring: Wiring, weights: Floats | Rows, gradient: Rows) -> Network:
    table, size, first = as_integers(wiring.table), wiring.table.shape[1], wiring.optimiser.first
    return Network(
        weights=weights + first,
        gradient=gradient + first,
        fan_in=table,
        bias_at=table + size,
        first_reader=table + 2 * size,
        is_linear=table + 3 * size,
        inputs=wiring.inputs,
        first_output=size - wiring.outputs,
        size=size,
        slope=wiring.slope,
    )


@compiled
def _sweep(job: Job, desk: Desk, weights: Floats | Rows, carried: Any) -> Sweep:
    tape = Tape(
        records=desk.tape,
        length=desk.tape_length,
        model=job.model,
        time_limit=job.time_limit,
        action_range=job.action_range,
        gamma=job.gamma,
        actor=_network(job.actor, weights, as_rows(desk.gradient)),
        rounds_state=job.rounds_state,
        forgives=job.forgives,
    )
    return Sweep(
        tape=tape,
        critic=_network(job.critic, weights, as_rows(desk.gradient)),
        frame=job.surveyed,
        bootstrap=job.bootstrap,
        largest_p=job.largest_p,
        constants=job.constants,
        carried=carried,
        p=as_rows(desk.p),
        q=as_rows(desk.q),
        target=as_rows(desk.target),
        error=as_rows(desk.error),
        critic_units=as_rows(desk.critic_units),
        deltas=as_rows(desk.deltas),
    )


@compiled
def _load_starts(tape: Tape, starts: Array, first: int, width: int, attempts: int) -> None:
    rows, at = tape.records[0], tape.model.at
    for lane in range(LANES):
        episode = first + min(lane, width - 1)  # a spare lane must compute nothing wild
        start = starts[episode // attempts]
        for i in range(len(start)):
            rows[tape.actor.size + at.state + i, lane] = start[i]
        rows[tape.actor.size + at.live, lane] = lane < width


@compiled
def _is_finite(gradient: Array, count: int) -> bool:
    is_finite = splat(0.0) == 0
    for k in range(count):
        is_finite &= math.isfinite(as_rows(gradient)[k])
    are_all: bool = sum_lanes(is_finite) == LANES
    return are_all


@compiled
def _sum_by_attempt(desk: Desk, sums: Array) -> None:
    gradient, attempts = as_rows(desk.gradient), len(sums)
    for k in range(len(desk.tamed)):
        gradient[k] += as_rows(desk.tamed)[k]
    if attempts == 1:
        for k in range(len(desk.gradient)):
            sums[0, k] = sum_lanes(gradient[k])
        return
    clear(sums)
    for lane in range(LANES):
        own = sums[lane % attempts]
        for k in range(len(desk.gradient)):
            own[k] += desk.gradient[k, lane]
