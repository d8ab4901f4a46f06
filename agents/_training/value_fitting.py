"""Fits a critic of the cost-to-go to the windows in memory, a few steps at a time.

Its output is in the env's own units, and only Adam's steps pass through the spread of the targets.
So costs of any size are learned alike, and the spread can grow without changing any value.
"""

import math

from clipenvs._checks import Array
from clipenvs._compiler.loops import (
    LANES,
    Floats,
    as_floats,
    as_rows,
    compiled,
    scrambled,
    splat,
    sum_lanes,
)

from .carried import FUTURE, ONWARD, STEP_COST, STEP_STATE, VALUE_MEAN, VALUE_SCALE
from .network import backward
from .optimiser import WEIGHTS, Optimiser, descend, direct
from .sweep import Sweep, criticise
from .windows import with_target_critic

FOLLOWING = 0.1  # the weight of an iteration in a running figure


@compiled
def set_targets(sweep: Sweep, paths: int) -> None:
    """Sweep back along each of the first `paths` in memory, with the target critic."""
    memory, window, n = sweep.carried.memory, sweep.constants, sweep.tape.model.n
    steps, rows, judge = memory.shape[1], as_rows(window.state), with_target_critic(sweep)
    for first in range(0, paths, LANES):
        target = splat(0.0)
        for t in range(steps - 1, -1, -1):
            for lane in range(LANES):
                _gather(sweep, memory[min(first + lane, paths - 1), t], lane)
            value = criticise(judge, rows + (STEP_STATE + n))[0]
            lam = window.lam * rows[ONWARD]
            target = window.value_target(rows[STEP_COST], rows[FUTURE], lam, value, target)
            rows[0] = target
            for lane in range(min(LANES, paths - first)):
                window.targets[first + lane, t] = window.state[0, lane]


@compiled
def _gather(sweep: Sweep, remembered: Array, lane: int) -> None:
    for k in range(len(remembered)):
        sweep.constants.state[k, lane] = remembered[k]


@compiled
def follow_targets(sweep: Sweep, paths: int) -> None:
    """Move the running mean and spread of the targets towards those in memory."""
    figures, targets = sweep.carried.figures, as_floats(sweep.constants.targets)
    count, mean, squares = paths * sweep.constants.targets.shape[1], 0.0, 0.0
    for k in range(count):
        mean += targets[k] / count
        squares += (targets[k] - figures[VALUE_MEAN]) ** 2 / count
    rate, variance = FOLLOWING if figures[VALUE_SCALE] > 0 else 1.0, figures[VALUE_SCALE] ** 2
    figures[VALUE_MEAN] += rate * (mean - figures[VALUE_MEAN])
    figures[VALUE_SCALE] = math.sqrt(variance + rate * (squares - variance))


@compiled
def fit(
    sweep: Sweep, how: Optimiser, parameters: Array, paths: int, done: int, key: int, step: Floats
) -> bool:
    """Descend (V - target)**2 / 2 on random batches, and let the target critic follow.

    `done` counts the earlier calls. False if a weight became NaN or infinite.
    """
    window, critic, scale = sweep.constants, sweep.critic, sweep.carried.figures[VALUE_SCALE]
    count, last_unit = how.end - how.first, how.first + critic.bias_at[critic.first_output]
    for update in range(window.critic_updates):
        for block in range(window.critic_blocks):
            _add_errors(sweep, paths, key + (update * window.critic_blocks + block) * LANES)
        for k in range(count):
            step[how.first + k], critic.gradient[k] = sum_lanes(critic.gradient[k]), splat(0.0)
        for k in range(last_unit, how.end):
            step[k] *= scale
        direct(how, done * window.critic_updates + update, step, parameters)
        for k in range(last_unit, how.end):
            step[k] *= scale
        if not descend(how, done, 1.0, step, parameters[WEIGHTS]):
            return False
    target = sweep.carried.target_critic
    for k in range(count):
        target[k] += window.target_rate * (critic.weights[k] - target[k])
    return True


@compiled
def _add_errors(sweep: Sweep, paths: int, key: int) -> None:
    memory, window, rows = sweep.carried.memory, sweep.constants, as_rows(sweep.constants.state)
    steps = memory.shape[1]
    for lane in range(LANES):
        drawn = (scrambled(key + lane) >> 1) % (paths * steps)
        _gather(sweep, memory[drawn // steps, drawn % steps], lane)
        window.state[0, lane] = window.targets[drawn // steps, drawn % steps]
    sweep.error[0] = criticise(sweep, rows + STEP_STATE)[0] - rows[0]
    backward(sweep.critic, sweep.critic_units, sweep.error, splat(1.0), sweep.deltas)
