"""Rolls out a block of trajectories, one in each lane, and records what learners need of each step.

A step's record holds the actor's units, then `live`, then the env's packed Jacobians. Once a
trajectory has ended its lane is not live, and its rewards and derivatives are zero.
"""

import math
from typing import NamedTuple

import numpy as np

from clipenvs._compiler.native.caching import compiled
from clipenvs._compiler.native.lanes import (
    Floats,
    Lanes,
    Rows,
    as_floats,
    call_kernel,
    prefetch,
    splat,
    sum_lanes,
)
from clipenvs._compiler.native.to_llvm import LANES

from .network import Network, forward

MODEL_FAILED, NOT_FINITE, ENDLESS = -1, -2, -3


class Tape(NamedTuple):
    rows: Rows
    record_size: int
    capacity: int
    time_limit: int
    model: int  # the address of the env's kernel
    model_inputs: Rows
    n: int
    m: int
    action_centre: Floats
    action_radius: Floats
    gamma: float
    actor: Network


class Record(NamedTuple):
    units: Rows  # starting with the observation
    live: Lanes
    next_obs: Rows
    reward: Lanes
    fraction: Lanes
    goes_on: Lanes  # 0 if the step reached a boundary, else 1
    derivatives: Rows  # of (next_obs, reward) by (obs, action), row after row


def record_size(n: int, m: int, actor_units: int) -> int:
    return actor_units + 1 + (n + 3) + (n + 1) * (n + m)


@compiled
def record(tape: Tape, t: int) -> Record:
    units = tape.rows + t * tape.record_size
    packed = units + (tape.actor.size + 1)
    scalars = packed + tape.n
    live = units[tape.actor.size]
    return Record(units, live, packed, scalars[0], scalars[1], 1.0 - scalars[2], scalars + 3)


@compiled
def look_ahead(tape: Tape, units: Rows, direction: int) -> None:
    """Start fetching the record after this one, or before: a long tape outgrows the cache."""
    for row in range(tape.record_size):
        prefetch(units + (direction * tape.record_size + row))


@compiled
def roll_out(tape: Tape, exploration: float, key: int, totals: Rows) -> int:
    """Run on from the observation and `live` in `tape.model_inputs`.

    Returns the number of steps, or a negative fault. `totals` gets each lane's discounted cost,
    duration, step count and whether it terminated.
    """
    n, m, actor, inputs = tape.n, tape.m, tape.actor, tape.model_inputs
    cost, duration, steps, discount = splat(0.0), splat(0.0), splat(0.0), 1.0
    for t in range(tape.capacity):
        units = tape.rows + t * tape.record_size
        for i in range(n):
            units[i] = inputs[i]
        units[actor.size] = inputs[n + m]
        look_ahead(tape, units, 1)
        forward(actor, units)
        for j in range(m):
            y = units[actor.first_output + j]
            if exploration > 0:
                y += exploration * _noise(key + (t * m + j) * LANES, inputs + (n + j))
            inputs[n + j] = tape.action_centre[j] + tape.action_radius[j] * y
        if not call_kernel(tape.model, inputs, units + (actor.size + 1)):
            return MODEL_FAILED

        step = record(tape, t)
        checksum = step.reward
        for i in range(n):
            checksum += step.next_obs[i]
        running = sum_lanes(step.goes_on + 0.0 * checksum)
        if math.isnan(running):
            totals[0] = checksum  # with model_inputs, this tells the state at fault
            return NOT_FINITE
        for i in range(n):
            inputs[i] = step.next_obs[i]
        inputs[n + m] = step.goes_on
        cost -= discount * step.reward
        duration += step.fraction
        steps += step.live
        discount *= tape.gamma
        if running == 0 or t + 1 == tape.time_limit:
            totals[0], totals[1], totals[2], totals[3] = cost, duration, steps, 1.0 - step.goes_on
            return t + 1
    return ENDLESS


@compiled
def scrambled(counter: int) -> np.uint64:
    """The output function of SplitMix64. With a counter for state, any draw can be made at any
    time, so neither threads nor a save and a load change the numbers."""
    z = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled
def _noise(counter: int, spare_row: Rows) -> Lanes:
    """A standard normal number in each lane, by the Box-Muller transform."""
    lanes = as_floats(spare_row)
    for lane in range(0, LANES, 2):
        bits = scrambled(counter + lane)
        radius = math.sqrt(-2 * math.log((np.float64(bits >> np.uint64(32)) + 1) / 2**32))
        angle = np.float64(bits & np.uint64(2**32 - 1)) * (2 * math.pi / 2**32)
        lanes[lane], lanes[lane + 1] = radius * math.cos(angle), radius * math.sin(angle)
    return spare_row[0]
