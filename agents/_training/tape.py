"""Rolls out a block of trajectories, one in each lane, and records what learners need of each step.

A step's record holds the actor's units, and then the model's own rows. Once a trajectory has ended
its lane is not live, and its rewards and derivatives are zero.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from clipenvs._checks import Array
from clipenvs._compiler.loops import (
    LANES,
    Lanes,
    Rows,
    as_floats,
    as_rows,
    compiled,
    prefetch,
    scrambled,
    splat,
    sum_lanes,
    where,
)
from clipenvs._interface import Stepper, take_step

from .network import Network, forward

MODEL_FAILED, NOT_FINITE, ENDLESS = -1, -2, -3
_MOST_PREFETCHED = 128  # rows. The CPU sees a longer run coming by itself


class Tape(NamedTuple):
    records: Array  # (steps, rows, LANES), with one to spare for the state after the last
    length: NDArray[Any]  # one number: how many steps are on it
    model: Stepper
    time_limit: int
    action_range: Array  # centre and radius
    gamma: float
    actor: Network
    # Step from the observation over the scale, which may round, and not from the state itself.
    rounds_state: int
    # A lane that meets NaN or never ends is given a cost of NaN, and the others run on.
    forgives: int


class Record(NamedTuple):
    units: Rows  # starting with the observation
    rows: Rows  # the model's
    state: Rows
    live: Lanes
    next_state: Rows
    reward: Lanes
    fraction: Lanes
    goes_on: Lanes  # 0 if the step reached a boundary, else 1


# The totals of an episode: its discounted cost, and so on. MISSED is 1 if there is a goal and it
# was not reached, and HEIGHT is then the goal's at the closest approach. REWARD is not discounted.
TOTALS = COST, DURATION, STEPS, TERMINATED, MISSED, HEIGHT, REWARD = range(7)


@compiled
def record(tape: Tape, t: int) -> Record:
    units, at = as_rows(tape.records[t]), tape.model.at
    rows = units + tape.actor.size
    return Record(
        units,
        rows,
        state=rows + at.state,
        live=rows[at.live],
        next_state=rows + at.next_state,
        reward=rows[at.reward],
        fraction=rows[at.fraction],
        goes_on=rows[at.goes_on],
    )


@compiled
def look_ahead(tape: Tape, units: Rows, direction: int) -> None:
    """Start fetching the record after this one, or before: a long tape outgrows the cache."""
    size = tape.records.shape[1]
    for row in range(min(size, _MOST_PREFETCHED)):
        prefetch(units + (direction * size + row))


@compiled
def roll_out(tape: Tape, exploration: float, key: int, totals: Rows) -> int:
    """Run on from the state and `live` in the first record, and leave each lane's `totals`.

    Returns the number of steps, or a negative fault.
    """
    model, actor, at = tape.model, tape.actor, tape.model.at
    cost, duration, steps, discount = splat(0.0), splat(0.0), splat(0.0), 1.0
    totals[REWARD] = splat(0.0)
    for t in range(len(tape.records) - 1):
        units = as_rows(tape.records[t])
        rows, following = units + actor.size, as_rows(tape.records[t + 1]) + actor.size
        tape.length[0] = t + 1
        look_ahead(tape, units, 1)
        for i in range(model.n):
            units[i] = rows[at.state + i] * model.scale[i]
        for i in range(model.n if tape.rounds_state else 0):
            rows[at.state + i] = units[i] / model.scale[i]
        forward(actor, units)
        for j in range(model.m):
            y = units[actor.first_output + j]
            if exploration > 0:
                y += exploration * normal(key + (t * model.m + j) * LANES, rows + (at.action + j))
            if actor.is_linear[actor.first_output + j]:
                y -= 2.0 * math.floor(0.5 * y + 0.5)
            rows[at.action + j] = tape.action_range[0, j] + tape.action_range[1, j] * y
        if not take_step(model, rows):
            return MODEL_FAILED

        step = record(tape, t)
        checksum = step.reward
        for i in range(model.n):
            checksum += step.next_state[i]
        for i in range(at.action):
            following[at.state + i] = step.next_state[i]
        following[at.live] = step.goes_on
        running = sum_lanes(step.goes_on + 0.0 * checksum)
        is_last = t + 2 == len(tape.records) and t + 1 != tape.time_limit
        if math.isnan(running) or (is_last and running > 0):
            if not tape.forgives:
                return NOT_FINITE if math.isnan(running) else ENDLESS
            has_failed = ~math.isfinite(checksum) | (step.goes_on * is_last > 0)
            cost = where(has_failed, math.nan, cost)
            following[at.live] = where(has_failed, 0.0, step.goes_on)
            running = sum_lanes(following[at.live])
        cost -= discount * step.reward
        totals[REWARD] += step.reward
        duration += step.fraction
        steps += step.live
        discount *= tape.gamma
        if running == 0 or t + 1 == tape.time_limit:
            totals[COST], totals[DURATION], totals[STEPS] = cost, duration, steps
            totals[TERMINATED] = 1.0 - step.goes_on
            return t + 1
    return ENDLESS


@compiled
def uniform(counter: int) -> float:
    """A number in [-1, 1)."""
    return (scrambled(counter) >> 11) / 2**52 - 1.0


@compiled
def normal(counter: int, spare_row: Rows) -> Lanes:
    """A standard normal number in each lane, by the Box-Muller transform."""
    lanes = as_floats(spare_row)
    for lane in range(0, LANES, 2):
        bits = scrambled(counter + lane)
        radius = math.sqrt(-2 * math.log(((bits >> 32) + 1) / 2**32))
        angle = (bits & (2**32 - 1)) * (2 * math.pi / 2**32)
        lanes[lane], lanes[lane + 1] = radius * math.cos(angle), radius * math.sin(angle)
    return spare_row[0]
