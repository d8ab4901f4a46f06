"""The compiled training loop: roll out, sweep back, update. It serves every rule and every env."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array
from clipenvs._compiler.native.caching import compiled, entry_point
from clipenvs._compiler.native.lanes import Rows, as_floats, as_integers, as_rows, splat, sum_lanes
from clipenvs._compiler.native.to_llvm import LANES

from .network import Network
from .optimiser import WEIGHTS, Optimiser, norm, propose
from .sweep import Sweep
from .tape import Tape, roll_out, scrambled

DIVERGED = -4
OUTCOMES = ("cost", "duration", "steps", "terminated")
HISTORY = ("cost", "duration", "gradient_norm", "timesteps")
ITERATIONS, TIMESTEPS, ACTOR_UPDATES, CRITIC_UPDATES = range(4)  # the entries of `counters`
WORK_AREAS = 8

Rule = Callable[[Sweep, int], None]


class Wiring(NamedTuple):
    table: NDArray[np.int64]
    inputs: int
    outputs: int
    slope: float
    optimiser: Optimiser


class Job(NamedTuple):
    """All that stays the same from call to call, and the arrays that threads share."""

    model: int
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
    outcomes: Array  # (OUTCOMES, trajectories)
    sums: Array  # the gradient summed over each group of trajectories
    proposal: Array


class Desk(NamedTuple):
    """One thread's own memory."""

    tape: Array
    gradient: Array
    work: Array


@cache
def loop_for(rule: Rule) -> Callable[..., int]:
    def train(
        job: Job,
        desk: Desk,
        parameters: Array,
        counters: NDArray[np.int64],
        starts: Array,
        history: Array,
        first_group: int,
        end_group: int,
        is_learning: bool,
    ) -> int:
        """Run an iteration for each row of `history`, or fewer if they take long.

        With no rows, only run the given groups: threads do that, and then one call with no groups
        makes the update. Groups do not depend on the thread count, so neither do the sums.
        Returns 0 or a fault.
        """
        sweep = _sweep(job, desk, parameters, starts.shape[2])
        totals = as_rows(desk.work[1])
        blocks = -(-starts.shape[1] // LANES)
        stop_at = counters[TIMESTEPS] + job.steps_per_call
        for row in range(max(len(history), 1)):
            key: Any = np.int64(scrambled(job.noise_seed + counters[ITERATIONS]))
            for group in range(first_group, end_group):
                for k in range(len(desk.gradient)):
                    as_rows(desk.gradient)[k] = splat(0.0)
                groups = len(job.sums)
                for block in range(group * blocks // groups, (group + 1) * blocks // groups):
                    width = _load_starts(sweep.tape, starts[row % len(starts)], block * LANES)
                    steps = roll_out(sweep.tape, job.exploration, key + (block << 32), totals)
                    if steps < 0:
                        return steps
                    _store_outcomes(job.outcomes, block * LANES, width, totals)
                    if is_learning:
                        rule(sweep, steps)
                for k in range(len(desk.gradient)):
                    job.sums[group, k] = sum_lanes(as_rows(desk.gradient)[k])
            if len(history) > 0 and not _update(job, parameters, counters, history[row]):
                return DIVERGED
            if counters[TIMESTEPS] >= stop_at:
                break
        return 0

    return entry_point(train, variant=rule.__name__)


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
def _sweep(job: Job, desk: Desk, parameters: Array, n: int) -> Sweep:
    work: Any = as_rows(desk.work)
    area, m = desk.work.shape[1], job.actor.outputs
    tape = Tape(
        rows=as_rows(desk.tape),
        record_size=desk.tape.shape[1],
        capacity=desk.tape.shape[0],
        time_limit=job.time_limit,
        model=job.model,
        model_inputs=work,
        n=n,
        m=m,
        action_centre=as_floats(job.action_range),
        action_radius=as_floats(job.action_range) + m,
        gamma=job.gamma,
        actor=_network(job.actor, parameters, desk),
    )
    return Sweep(
        tape=tape,
        critic=_network(job.critic, parameters, desk),
        bootstrap=job.bootstrap,
        blend=job.blend,
        p=work + 2 * area,
        q=work + 3 * area,
        target=work + 4 * area,
        error=work + 5 * area,
        critic_units=work + 6 * area,
        deltas=work + 7 * area,
    )


@compiled
def _load_starts(tape: Tape, starts: Array, first: int) -> int:
    width, inputs = min(LANES, len(starts) - first), as_floats(tape.model_inputs)
    for lane in range(LANES):
        for i in range(tape.n):  # a spare lane repeats a start, so that it computes nothing wild
            inputs[i * LANES + lane] = starts[first + min(lane, width - 1), i]
        inputs[(tape.n + tape.m) * LANES + lane] = lane < width
    return width


@compiled
def _store_outcomes(outcomes: Array, first: int, width: int, totals: Rows) -> None:
    for kind in range(len(outcomes)):
        for lane in range(width):
            outcomes[kind, first + lane] = as_floats(totals + kind)[lane]


@compiled
def _update(job: Job, parameters: Array, counters: NDArray[np.int64], figures: Array) -> bool:
    """Finish the iteration, unless that would make a weight NaN or infinite."""
    gradient = job.sums[0]
    for k in range(len(gradient)):
        for group in range(1, len(job.sums)):
            gradient[k] += job.sums[group, k]
        gradient[k] *= job.gradient_factor
    optimisers = (job.actor.optimiser, job.critic.optimiser)
    sizes = (norm(optimisers[0], gradient), norm(optimisers[1], gradient))
    for i in range(2):
        updates = counters[ACTOR_UPDATES + i]
        if not propose(optimisers[i], updates, gradient, sizes[i], parameters, job.proposal):
            return False

    for k in range(parameters.size):
        as_floats(parameters)[k] = as_floats(job.proposal)[k]
    cost, duration, steps, count = 0.0, 0.0, 0.0, job.outcomes.shape[1]
    for episode in range(count):
        cost += job.outcomes[0, episode]
        duration += job.outcomes[1, episode]
        steps += job.outcomes[2, episode]
    counters[ITERATIONS] += 1
    counters[TIMESTEPS] += int(steps)
    counters[ACTOR_UPDATES] += sizes[0] > 0
    counters[CRITIC_UPDATES] += sizes[1] > 0
    figures[0], figures[1] = cost / count, duration / count
    figures[2], figures[3] = sizes[0], counters[TIMESTEPS]
    return True
