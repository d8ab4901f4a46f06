"""Rolls a block of envs on for a short window, from where the last one left them.

An episode that meets a boundary or the time limit starts again within the window, so every lane is
live throughout. The tape holds the steps, and marks beside it say where episodes part.
"""

import math
from typing import NamedTuple

from clipenvs._checks import Array
from clipenvs._compiler.loops import (
    LANES,
    Lanes,
    Rows,
    as_floats,
    as_rows,
    compiled,
    scrambled,
    splat,
    sum_lanes,
    tanh,
    where,
)
from clipenvs._interface import foresee_pull_backs, take_step

from .carried import (
    ACTION_SLOPE,
    DISCOUNT,
    EPISODE_AGE,
    FUTURE,
    HAS_ENDED,
    LAST_EPISODE,
    NOISE,
    ONWARD,
    STEP_COST,
    STEP_STATE,
    SUMMED_COST,
    SUMMED_DURATION,
    SUMMED_REWARD,
    SUMS,
    VALUE_SCALE,
)
from .job import Desk, Job
from .network import backward, forward
from .optimiser import WEIGHTS, clear, copy
from .sweep import Sweep, carry_back, criticise, spread
from .tape import MODEL_FAILED, NOT_FINITE, Record, normal, record

_LOUDEST = 10.0  # of the noise, so that its tanh is short of 1


class Marks(NamedTuple):
    discount: Lanes
    onward: Lanes
    future: Lanes
    noise: Rows  # on each output's drive


@compiled
def marks(sweep: Sweep, t: int) -> Marks:
    rows = as_rows(sweep.constants.marks[t])
    return Marks(rows[DISCOUNT], rows[ONWARD], rows[FUTURE], rows + NOISE)


@compiled
def run_windows(
    job: Job, desk: Desk, given: Sweep, starts: Array, group: int, iteration: int, is_learning: int
) -> int:
    """Roll every env on, remember the steps, and let the rule sum its gradients."""
    sweep = in_running_frame(given)
    envs, memory = len(starts), sweep.carried.memory
    key = scrambled(job.noise_seed + iteration)
    steps, target = memory.shape[1], with_target_critic(sweep)
    for path in range(len(memory) - 1, envs - 1, -1):
        copy(memory[path - envs], memory[path])
    clear(desk.gradient)
    clear(sweep.constants.noise_gradient)
    for first in range(0, envs, LANES):
        width = min(LANES, envs - first)
        for t in range(steps):
            _load(sweep, t, starts, first, width)
            _act(sweep, t, key + (first << 32))
            sweep.tape.length[0] = t + 1
            if not take_step(job.model, record(sweep.tape, t).rows):
                return MODEL_FAILED
            if not _is_finite(sweep, record(sweep.tape, t)):
                return NOT_FINITE
            for lane in range(width):
                _note(sweep, t, lane, first + lane, memory[first + lane, t])
        for i in range(job.model.n):
            sweep.p[i] = splat(0.0)
        tape = sweep.tape
        foresee_pull_backs(
            job.model, record(tape, 0).rows, record(tape, 1).rows, record(tape, steps - 1).rows
        )
        job.stages.rule(target, steps)
    return 0


@compiled
def in_running_frame(sweep: Sweep) -> Sweep:
    return sweep._replace(frame=sweep.carried.frame)


@compiled
def with_target_critic(sweep: Sweep) -> Sweep:
    return sweep._replace(
        critic=sweep.critic._replace(weights=as_floats(sweep.carried.target_critic))
    )


@compiled
def _load(sweep: Sweep, t: int, starts: Array, first: int, width: int) -> None:
    tape, carried = sweep.tape, sweep.carried
    rows, at = tape.records[t], tape.model.at
    for lane in range(LANES):
        env = first + min(lane, width - 1)  # a spare lane must compute nothing wild
        is_new = carried.tallies[env, EPISODE_AGE] == 0
        for i in range(starts.shape[1]):
            rows[tape.actor.size + at.state + i, lane] = (
                starts[env, i] if is_new else carried.states[env, i]
            )
        rows[tape.actor.size + at.live, lane] = lane < width
    own = as_rows(sweep.constants.marks[t])
    own[DISCOUNT], own[ONWARD], own[FUTURE] = splat(1.0), splat(0.0), splat(0.0)
    if t > 0:
        before = marks(sweep, t - 1)
        own[DISCOUNT] = where(before.onward > 0, tape.gamma * before.discount, 1.0)


@compiled
def _act(sweep: Sweep, t: int, key: int) -> None:
    """The actor's outputs are left as if the noise were part of their drives, so that
    backpropagation passes through the action that was taken."""
    tape, noise = sweep.tape, marks(sweep, t).noise
    model, actor, step = tape.model, tape.actor, record(tape, t)
    for i in range(model.n):
        step.units[i] = step.state[i] * model.scale[i]
    forward(actor, step.units)
    outputs = step.units + actor.first_output
    for j in range(model.m):
        deviation = math.exp(sweep.carried.noise[WEIGHTS, j])
        noise[j] = deviation * normal(key + (t * model.m + j) * LANES, noise + j)
        if actor.is_linear[actor.first_output + j]:
            y = outputs[j] + noise[j]
            outputs[j] = y - 2.0 * math.floor(0.5 * y + 0.5)
        else:  # the tanh of a sum
            shift = tanh(min(max(noise[j], -_LOUDEST), _LOUDEST))
            outputs[j] = (outputs[j] + shift) / (1.0 + outputs[j] * shift)
        step.rows[model.at.action + j] = (
            tape.action_range[0, j] + tape.action_range[1, j] * outputs[j]
        )


@compiled
def _is_finite(sweep: Sweep, step: Record) -> bool:
    checksum = step.reward
    for i in range(sweep.tape.model.n):
        checksum += step.next_state[i]
    return math.isfinite(sum_lanes(checksum))


@compiled
def _note(sweep: Sweep, t: int, lane: int, env: int, remembered: Array) -> None:
    """Carry one env past step t: its state, its tallies, its marks and its memory."""
    tape, at, n = sweep.tape, sweep.tape.model.at, sweep.tape.model.n
    rows, state, tally = tape.records[t], sweep.carried.states[env], sweep.carried.tallies[env]
    first, own = tape.actor.size, sweep.constants.marks[t]
    reward, goes_on = rows[first + at.reward, lane], rows[first + at.goes_on, lane]
    tally[SUMMED_COST] -= math.pow(sweep.constants.env_gamma, tally[EPISODE_AGE]) * reward
    tally[SUMMED_DURATION] += rows[first + at.fraction, lane]
    tally[SUMMED_REWARD] += reward
    tally[EPISODE_AGE] += 1
    is_out_of_time = 0 < tape.time_limit <= tally[EPISODE_AGE]
    has_ended = is_out_of_time or goes_on == 0
    own[FUTURE, lane] = tape.gamma * goes_on * (sweep.bootstrap if is_out_of_time else 1.0)
    own[ONWARD, lane] = not has_ended and t + 1 < len(sweep.constants.marks)
    if has_ended:
        for k in range(len(SUMS)):
            tally[LAST_EPISODE + k], tally[k] = tally[k], 0.0
        tally[EPISODE_AGE], tally[HAS_ENDED] = 0.0, 1.0
    for i in range(len(state)):
        state[i] = rows[first + at.next_state + i, lane]
    remembered[STEP_COST] = -reward
    remembered[FUTURE], remembered[ONWARD] = own[FUTURE, lane], own[ONWARD, lane]
    for i in range(n):
        remembered[STEP_STATE + i] = rows[first + at.state + i, lane]
        remembered[STEP_STATE + n + i] = state[i]


@compiled
def critic_slope(sweep: Sweep, state: Rows, weight: Lanes) -> Rows:
    """`weight` times the critic's gradient by the observation at `state`."""
    criticise(sweep, state)
    sweep.error[0] = weight
    backward(sweep.critic, sweep.critic_units, sweep.error, splat(0.0), sweep.deltas)
    for i in range(sweep.tape.model.n):
        sweep.deltas[i] *= 1 / spread(sweep, i)
    return sweep.deltas


@compiled
def within_cap(sweep: Sweep, slope: Rows) -> Lanes:
    """The factor that shortens p - `slope` to `gradient_cap`, in spreads of the cost-to-go for each
    spread of the observation."""
    limit = sweep.constants.gradient_cap * sweep.carried.figures[VALUE_SCALE]
    squares = splat(0.0)
    for i in range(sweep.tape.model.n):
        gap = (sweep.p[i] - slope[i]) * spread(sweep, i)
        squares += gap * gap
    return where((squares > limit * limit) & (limit > 0), limit / math.sqrt(squares), 1.0)


@compiled
def back_up_blend(sweep: Sweep, step: Record, trust: Lanes, slope: Rows, share: Lanes) -> None:
    """`back_up` with trust * p + (1 - trust) * `slope` in place of p.

    The factor goes in as a discount, so that it also shortens any slope that the model carries back
    by itself, for state that the observation does not show.
    """
    tape, factor = sweep.tape, max(trust, 1e-100)
    for i in range(tape.model.n):
        sweep.p[i] += (1 / factor - 1) * slope[i]
    carry_back(sweep, tape.actor, step, step.live, tape.gamma * step.goes_on * factor, share)


@compiled
def explore(sweep: Sweep, step: Record, mark: Marks) -> None:
    """After `back_up`, add the gradient by each log deviation, and that of the entropy's bonus.

    An action's entropy is log(deviation) + log(1 - output**2), so the bonus both keeps up the noise
    and holds the actor out of saturation. Its weight is `entropy` times the usual size of Q_u.
    """
    actor, n, m = sweep.tape.actor, sweep.tape.model.n, sweep.tape.model.m
    gradient, outputs = as_rows(sweep.constants.noise_gradient), step.units + actor.first_output
    weight = sweep.constants.entropy * sweep.carried.figures[ACTION_SLOPE] * step.live
    for j in range(m):
        pull = splat(0.0) if actor.is_linear[actor.first_output + j] else 2 * weight * outputs[j]
        by_drive = sweep.deltas[actor.first_output + j] + pull
        gradient[j] += mark.discount * (by_drive * mark.noise[j] - weight)
        gradient[m] += abs(sweep.q[n + j])
        sweep.error[j] = pull / max(1.0 - outputs[j] * outputs[j], 1e-300)
    if sweep.constants.entropy > 0:
        backward(actor, step.units, sweep.error, mark.discount, sweep.deltas)
