"""The compiled training loop: roll out, sweep back, update. It serves every rule and every env."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array
from clipenvs._compiler.loops import (
    LANES,
    as_floats,
    as_integers,
    as_rows,
    compiled,
    splat,
    sum_lanes,
)
from clipenvs._interface import Stepper

from .network import Network
from .optimiser import WEIGHTS, Optimiser, norm, propose
from .sweep import Sweep
from .tape import Tape, Totals, roll_out, scrambled

DIVERGED = -4
HISTORY = ("cost", "duration", "gradient_norm", "timesteps")
ITERATIONS, TIMESTEPS, ACTOR_UPDATES, CRITIC_UPDATES = range(4)  # the entries of `counters`

Rule = Callable[[Sweep, int], None]


class Wiring(NamedTuple):
    table: NDArray[np.int64]
    inputs: int
    outputs: int
    slope: float
    optimiser: Optimiser


class Job(NamedTuple):
    """All that stays the same from call to call, and the arrays that threads share."""

    model: Stepper
    rounds_state: int
    action_range: Array  # centre and radius
    gamma: float
    time_limit: int
    actor: Wiring
    critic: Wiring
    exploration: float
    noise_seed: int
    bootstrap: float
    blend: float
    gradient_factor: float
    steps_per_call: int
    outcomes: Totals  # an array of each, by trajectory
    sums: Array  # the gradient summed over each group of trajectories
    proposal: Array


class Desk(NamedTuple):
    """One thread's own memory."""

    tape: Array
    tape_length: NDArray[np.int64]
    gradient: Array
    totals: Array
    p: Array
    q: Array
    target: Array
    error: Array
    critic_units: Array
    deltas: Array


@compiled
def train(
    rule: Rule,
    job: Job,
    desk: Desk,
    parameters: Array,
    counters: NDArray[np.int64],
    starts: Array,
    history: Array,
    first_group: int,
    end_group: int,
    is_learning: int,
) -> int:
    """Run an iteration for each row of `history`, or fewer if they take long.

    With no rows, only run the given groups: threads do that, and then one call with no groups
    makes the update. Groups do not depend on the thread count, so neither do the sums.
    Returns 0 or a fault. The block at fault is left on the tape.
    """
    sweep, gradient = _sweep(job, desk, parameters), as_rows(desk.gradient)
    blocks, groups = -(-starts.shape[1] // LANES), len(job.sums)
    stop_at = counters[TIMESTEPS] + job.steps_per_call
    for row in range(max(len(history), 1)):
        key = scrambled(job.noise_seed + counters[ITERATIONS])
        for group in range(first_group, end_group):
            for k in range(len(desk.gradient)):
                gradient[k] = 0.0
            for block in range(group * blocks // groups, (group + 1) * blocks // groups):
                width = _load_starts(sweep.tape, starts[row % len(starts)], block * LANES)
                steps = roll_out(
                    sweep.tape, job.exploration, key + (block << 32), as_rows(desk.totals)
                )
                if steps < 0:
                    return steps
                _store_outcomes(job.outcomes, block * LANES, width, desk.totals)
                if is_learning:
                    rule(sweep, steps)
                    if not _is_finite(desk.gradient):
                        return DIVERGED
            for k in range(len(desk.gradient)):
                job.sums[group, k] = sum_lanes(gradient[k])
        if len(history) > 0 and not _update(job, parameters, counters, history[row]):
            return DIVERGED
        if counters[TIMESTEPS] >= stop_at:
            break
    return 0


@compiled
def _network(wiring: Wiring, parameters: Array, desk: Desk) -> Network:
    table, size, first = as_integers(wiring.table), wiring.table.shape[1], wiring.optimiser.first
    weights, gradient = as_floats(parameters[WEIGHTS]) + first, as_rows(desk.gradient) + first
    first_output = size - wiring.outputs
    return Network(
        weights,
        gradient,
        table,
        table + size,
        table + 2 * size,
        wiring.inputs,
        first_output,
        size,
        wiring.slope,
    )


@compiled
def _sweep(job: Job, desk: Desk, parameters: Array) -> Sweep:
    tape = Tape(
        records=desk.tape,
        length=desk.tape_length,
        model=job.model,
        time_limit=job.time_limit,
        action_range=job.action_range,
        gamma=job.gamma,
        actor=_network(job.actor, parameters, desk),
        rounds_state=job.rounds_state,
    )
    return Sweep(
        tape=tape,
        critic=_network(job.critic, parameters, desk),
        bootstrap=job.bootstrap,
        blend=job.blend,
        p=as_rows(desk.p),
        q=as_rows(desk.q),
        target=as_rows(desk.target),
        error=as_rows(desk.error),
        critic_units=as_rows(desk.critic_units),
        deltas=as_rows(desk.deltas),
    )


@compiled
def _load_starts(tape: Tape, starts: Array, first: int) -> int:
    width, rows, at = min(LANES, len(starts) - first), tape.records[0], tape.model.at
    for lane in range(LANES):
        start = starts[first + min(lane, width - 1)]  # a spare lane must compute nothing wild
        for i in range(len(start)):
            rows[tape.actor.size + at.state + i, lane] = start[i]
        rows[tape.actor.size + at.live, lane] = lane < width
    return width


@compiled
def _store_outcomes(outcomes: Totals, first: int, width: int, totals: Array) -> None:
    found = Totals(totals[0], totals[1], totals[2], totals[3])
    for lane in range(width):
        outcomes.cost[first + lane] = found.cost[lane]
        outcomes.duration[first + lane] = found.duration[lane]
        outcomes.steps[first + lane] = found.steps[lane]
        outcomes.terminated[first + lane] = found.terminated[lane]


@compiled
def _is_finite(gradient: Array) -> bool:
    is_finite = splat(0.0) == 0
    for k in range(len(gradient)):
        is_finite &= math.isfinite(as_rows(gradient)[k])
    are_all: bool = sum_lanes(is_finite) == LANES
    return are_all


@compiled
def _update(job: Job, parameters: Array, counters: NDArray[np.int64], figures: Array) -> bool:
    """Finish the iteration, unless that would make a weight NaN or infinite."""
    gradient = job.sums[0]
    for k in range(len(gradient)):
        for group in range(1, len(job.sums)):
            gradient[k] += job.sums[group, k]
        gradient[k] *= job.gradient_factor
    actor, critic = job.actor.optimiser, job.critic.optimiser
    sizes = (norm(actor, gradient), norm(critic, gradient))
    if not (
        propose(actor, counters[ACTOR_UPDATES], gradient, sizes[0], parameters, job.proposal)
        and propose(critic, counters[CRITIC_UPDATES], gradient, sizes[1], parameters, job.proposal)
    ):
        return False

    for k in range(parameters.size):
        as_floats(parameters)[k] = as_floats(job.proposal)[k]
    cost, duration, steps, count = 0.0, 0.0, 0.0, len(job.outcomes.cost)
    for episode in range(count):
        cost += job.outcomes.cost[episode]
        duration += job.outcomes.duration[episode]
        steps += job.outcomes.steps[episode]
    counters[ITERATIONS] += 1
    counters[TIMESTEPS] += int(steps)
    counters[ACTOR_UPDATES] += sizes[0] > 0
    counters[CRITIC_UPDATES] += sizes[1] > 0
    figures[0], figures[1] = cost / count, duration / count
    figures[2], figures[3] = sizes[0], counters[TIMESTEPS]
    return True
