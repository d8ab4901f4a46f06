"""Rolls out a block of episodes, one in each lane, and records what learners need of each step.

A step's record holds the actor's units, and then the model's own rows. Once an episode has ended
its lane is not live, and its rewards and derivatives are zero.
"""

import math
from typing import NamedTuple

import numpy as np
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

MODEL_FAILED, NOT_FINITE, ENDLESS, INTERRUPTED = -1, -2, -3, -4  # the faults
_CACHED = 2**13  # rows, which are half a megabyte
_MOST_PREFETCHED = 128  # rows. The CPU sees a longer run coming by itself


class Tape(NamedTuple):
    records: Array  # (steps, rows, LANES), with one to spare for the state after the last
    extra: Array  # (steps, rows, LANES): see `extra_gradient`
    has_extra: NDArray[np.int64]  # by step
    length: NDArray[np.int64]  # one number: how many steps are on it
    steps_taken: NDArray[np.int64]  # one number: by this call
    step_limit: NDArray[np.int64]  # one number: for a call. Python makes it -1 to interrupt one
    model: Stepper
    time_limit: int
    action_centre: Array
    action_radius: Array
    gamma: float
    actor: Network


class Record(NamedTuple):
    t: int
    units: Rows  # starting with the observation
    rows: Rows  # the model's
    state: Rows
    live: Lanes
    next_state: Rows
    reward: Lanes
    fraction: Lanes
    goes_on: Lanes  # 0 if the step reached a boundary, else 1
    boundary: Lanes


class Totals(NamedTuple):
    """Of the episode in each lane."""

    steps: int  # of the longest, or a fault
    cost: Lanes
    last_cost: Lanes  # the part of that which is paid in a step on to a boundary
    reward: Lanes  # not discounted
    duration: Lanes
    length: Lanes  # in whole steps
    boundary: Lanes  # on which it ended, or -1


@compiled
def record(tape: Tape, t: int) -> Record:
    units, at = as_rows(tape.records[t]), tape.model.at
    rows = units + tape.actor.size
    return Record(
        t,
        units,
        rows,
        state=rows + at.state,
        live=rows[at.live],
        next_state=rows + at.next_state,
        reward=rows[at.reward],
        fraction=rows[at.fraction],
        goes_on=rows[at.goes_on],
        boundary=rows[at.boundary],
    )


@compiled
def extra_gradient(tape: Tape, t: int) -> Rows:
    """Rows to which to add the gradient of any cost that the model does not pay in step t: by the
    next observation, by the observation, and by the action. Every rule takes it up."""
    rows = as_rows(tape.extra[t])
    for row in range(0 if tape.has_extra[t] else tape.extra.shape[1]):
        rows[row] = 0.0
    tape.has_extra[t] = 1
    return rows


@compiled
def look_ahead(tape: Tape, units: Rows, direction: int) -> None:
    """Start fetching the record after this one, or before: a long tape outgrows the cache."""
    size = tape.records.shape[1]
    for row in range(min(size, _MOST_PREFETCHED) if tape.length[0] * size > _CACHED else 0):
        prefetch(units + (direction * size + row))


@compiled
def run_actor(tape: Tape, step: Record) -> Rows:
    """Its outputs at the step's state."""
    for i in range(tape.model.n):
        step.units[i] = step.state[i] * tape.model.scale[i]
    forward(tape.actor, step.units)
    return step.units + tape.actor.first_output


@compiled
def set_action(tape: Tape, step: Record, j: int, output: Lanes) -> None:
    if tape.actor.is_linear[tape.actor.first_output + j]:  # an angle wraps round
        output -= 2.0 * math.floor(0.5 * output + 0.5)
    step.rows[tape.model.at.action + j] = tape.action_centre[j] + tape.action_radius[j] * output


@compiled
def advance(tape: Tape, step: Record) -> int:
    """Fill in the rest of a step that has its action. Returns 0 or a fault."""
    tape.length[0], tape.has_extra[step.t] = step.t + 1, 0
    tape.steps_taken[0] += 1
    if tape.steps_taken[0] > tape.step_limit[0]:
        return INTERRUPTED
    return 0 if take_step(tape.model, step.rows) else MODEL_FAILED


@compiled
def checksum(tape: Tape, step: Record) -> Lanes:
    """Finite where the step's results are."""
    total = step.reward
    for i in range(tape.model.n):
        total += step.next_state[i]
    return total


@compiled
def roll_out(tape: Tape, first: int, exploration: float, key: int, forgives: int) -> Totals:
    """Algorithm 4, from the state and `live` in record `first`. The model does the clipping.

    If it `forgives`, a lane that meets NaN or never ends costs NaN, and the others run on.
    """
    at, m, discount, steps = tape.model.at, tape.model.m, 1.0, ENDLESS
    cost, reward, duration, length = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    boundary, last_cost = splat(-1.0), splat(0.0)
    for t in range(first, len(tape.records) - 1):
        blank, following = record(tape, t), record(tape, t + 1)
        look_ahead(tape, blank.units, 1)
        outputs = run_actor(tape, blank)
        for j in range(m):
            output = outputs[j]
            if exploration > 0:
                output += exploration * normal(key + (t * m + j) * LANES, following.units)
            set_action(tape, blank, j, output)
        fault = advance(tape, blank)
        if fault:
            steps = fault
            break

        step = record(tape, t)
        for i in range(at.action):
            following.state[i] = step.next_state[i]
        following.rows[at.live] = step.goes_on
        check = checksum(tape, step)
        running = sum_lanes(step.goes_on + 0.0 * check)
        is_full = t + 2 == len(tape.records) and t + 1 != tape.time_limit
        if math.isnan(running) or (is_full and running > 0):
            if not forgives:
                steps = NOT_FINITE if math.isnan(running) else ENDLESS
                break
            has_failed = ~math.isfinite(check) | (step.goes_on * is_full > 0)
            cost = where(has_failed, math.nan, cost)
            following.rows[at.live] = where(has_failed, 0.0, step.goes_on)
            running = sum_lanes(following.rows[at.live])
        cost -= discount * step.reward
        last_cost -= where(step.boundary >= 0, discount * step.reward, 0.0)
        reward += step.reward
        duration += step.fraction
        length += step.live
        boundary = max(boundary, step.boundary)
        discount *= tape.gamma
        if running == 0 or t + 1 == tape.time_limit:
            steps = t + 1
            break
    return Totals(steps, cost, last_cost, reward, duration, length, boundary)


@compiled
def normal(counter: int, spare_row: Rows) -> Lanes:
    """A standard normal number in each lane, by the Box-Muller transform.

    A System's noise comes from a quicker sampler. This one stays because a saved agent that
    explores with plain updates must go on to draw the numbers that it would have drawn.
    """
    lanes = as_floats(spare_row)
    for lane in range(0, LANES, 2):
        bits = scrambled(counter + lane)
        radius = math.sqrt(-2 * math.log(((bits >> 32) + 1) / 2**32))
        angle = (bits & (2**32 - 1)) * (2 * math.pi / 2**32)
        lanes[lane], lanes[lane + 1] = radius * math.cos(angle), radius * math.sin(angle)
    return spare_row[0]
