"""Rolls envs on for a short window, from where the last one left them.

It differs from `roll_out` in two ways. An episode that ends starts again within the window, so
every lane is live throughout. And the noise goes in before the actor's tanh, where it has a
gradient.
"""

from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import (
    LANES,
    Lanes,
    Rows,
    aligned_rows,
    as_rows,
    compiled,
    scrambled,
    splat,
    sum_lanes,
    tanh,
    where,
)
from clipenvs._interface import foresee_pull_backs

from .backward import Backward, backward_pass, run_critic
from .engine import Engine
from .episodes import sum_by_attempt
from .job import Job, Workspace, assembled
from .near_misses import Paths
from .plan import Plan, job_for
from .tape import NOT_FINITE, Record, advance, checksum, normal, record, run_actor, set_action

_LOUDEST = 10.0  # of the noise, so that its tanh is short of 1


class Transitions(NamedTuple):
    """Arrays by env and then by step."""

    obs: Array
    next_obs: Array
    cost: Array
    fraction: Array
    future: Array  # the weight on what follows: gamma, or 0 where the episode has no future
    goes_on: Array  # 1 unless the episode ended there


class Window(NamedTuple):
    """A rule's `Backward.constants`. Python fills in the first six, and reads the next two."""

    states: Array  # of each env, before the window and then after it
    ages: Array  # of each env's episode, likewise. 0 asks for a new start
    deviations: Array  # of the noise on each action
    held_noise: Array  # one number: the relative size of a further noise, which lasts the window
    cap: Array  # one number: how far dJ/dx may stray from the critic's gradient, or 0 for any way
    entropy_weight: Array  # one number
    transitions: Transitions
    noise_sums: Array  # a row for the gradient by each log deviation, and one for the size of Q_u
    # By step, for the block on the tape:
    discount: Array  # since the window or the episode began
    future: Array
    onward: Array  # 1 if the window's next step is of the same episode, else 0
    noise: Array


class Marks(NamedTuple):
    discount: Lanes
    future: Lanes
    onward: Lanes
    noise: Rows


class WindowEngine(Engine):
    def __init__(self, plan: Plan, envs: int, steps: int) -> None:
        job, _ = job_for(plan, envs, attempts=1)
        n, m = job.model.n, job.model.m
        observations, others = np.zeros((2, envs, steps, n)), np.zeros((4, envs, steps))
        self.window = Window(
            states=np.zeros_like(job.starts),
            ages=np.zeros(envs),
            deviations=np.zeros(m),
            held_noise=np.zeros(1),
            cap=np.zeros(1),
            entropy_weight=np.zeros(1),
            transitions=Transitions(*observations, *others),
            noise_sums=aligned_rows(m + 1),
            discount=aligned_rows(steps),
            future=aligned_rows(steps),
            onward=aligned_rows(steps),
            noise=aligned_rows(steps, m),
        )
        stages = job.stages._replace(paths=Paths(_goes_on, _set_costs_to_go, _value_after_jump))
        self.plan, self.job = (
            plan,
            job._replace(stages=stages, constants=self.window, sums=job.sums[:1]),
        )
        self._hire(_run_windows, threads=1, steps=steps)

    def roll_on(
        self, weights: Array, starts: Array, iteration: int, states: Array, ages: Array
    ) -> Array:
        """The sums over one window of each env."""
        self._before = states, ages
        sums: Array = self.differentiate(weights, starts, iteration)[0]
        return sums

    def _run(self, weights: Array, starts: Array, arguments: tuple[int, bool, bool]) -> None:
        self.window.states[...], self.window.ages[...] = self._before  # a long call is made twice
        super()._run(weights, starts, arguments)


@compiled
def marks(back: Backward, t: int) -> Marks:
    window = back.constants
    return Marks(
        as_rows(window.discount)[t],
        as_rows(window.future)[t],
        as_rows(window.onward)[t],
        as_rows(window.noise[t]),
    )


@compiled
def _run_windows(
    job: Job, work: Workspace, group: int, iteration: int, is_learning: int, forgives: int
) -> int:
    back, window = assembled(job, work), job.constants
    tape, envs, steps = back.tape, len(job.starts), len(window.discount)
    key = scrambled(job.noise_seed + iteration)
    work.steps_taken[0] = 0
    for j in range(len(window.noise_sums)):
        as_rows(window.noise_sums)[j] = 0.0
    for first in range(0, envs, LANES):
        discount = splat(1.0)
        for t in range(steps):
            _load(job, back, t, first)
            _act(back, record(tape, t), key + (first << 32))
            fault = advance(tape, record(tape, t))
            if fault:
                return fault
            if sum_lanes(0.0 * checksum(tape, record(tape, t))) != 0:
                return NOT_FINITE
            as_rows(window.discount)[t] = discount
            as_rows(window.future)[t] = as_rows(window.onward)[t] = 0.0
            for lane in range(min(LANES, envs - first)):
                _note(back, t, lane, first + lane)
            discount = where(marks(back, t).onward > 0, tape.gamma * discount, 1.0)
        job.stages.near_misses(job, work, back, steps, splat(-1.0))
        last = record(tape, steps - 1)
        foresee_pull_backs(job.model, record(tape, 0).rows, record(tape, 1).rows, last.rows)
        backward_pass(job.stages.rule, back, steps)
    sum_by_attempt(work, job.sums[0])
    return 0


@compiled
def _load(job: Job, back: Backward, t: int, first: int) -> None:
    window, rows, at = back.constants, back.tape.records[t], job.model.at
    for lane in range(LANES):
        env = min(first + lane, len(job.starts) - 1)  # so a spare lane stays tame
        for i in range(at.action):
            rows[back.tape.actor.size + at.state + i, lane] = (
                window.states[env, i] if window.ages[env] > 0 else job.starts[env, i]
            )
        rows[back.tape.actor.size + at.live, lane] = env == first + lane


@compiled
def _act(back: Backward, step: Record, key: int) -> None:
    """The actor's outputs are left as if the noise were part of their pre-activations, so that
    backpropagation passes through the action that was taken."""
    tape, noise, m = back.tape, marks(back, step.t).noise, back.tape.model.m
    outputs, held, steps = (
        run_actor(tape, step),
        back.constants.held_noise[0],
        len(back.constants.noise),
    )
    for j in range(m):
        draw = normal(key + (step.t * m + j) * LANES, noise + j)
        if held > 0:
            draw += held * normal(key + (steps * m + j) * LANES, noise + j)
        noise[j] = back.constants.deviations[j] * draw
        if tape.actor.is_linear[tape.actor.first_output + j]:
            outputs[j] += noise[j]
        else:  # the tanh of a sum
            shift = tanh(min(max(noise[j], -_LOUDEST), _LOUDEST))
            outputs[j] = (outputs[j] + shift) / (1.0 + outputs[j] * shift)
        set_action(tape, step, j, outputs[j])


@compiled
def _note(back: Backward, t: int, lane: int, env: int) -> None:
    """Carry one env past step t."""
    tape, window, at = back.tape, back.constants, back.tape.model.at
    rows, first, seen = tape.records[t], tape.actor.size, window.transitions
    goes_on, age = rows[first + at.goes_on, lane], window.ages[env] + 1
    is_out_of_time = 0 < tape.time_limit <= age
    seen.cost[env, t] = -rows[first + at.reward, lane]
    seen.fraction[env, t] = rows[first + at.fraction, lane]
    seen.future[env, t] = tape.gamma * goes_on * (back.bootstrap if is_out_of_time else 1.0)
    seen.goes_on[env, t] = 0.0 if is_out_of_time else goes_on
    window.ages[env] = age * seen.goes_on[env, t]
    window.future[t, lane] = seen.future[env, t]
    window.onward[t, lane] = seen.goes_on[env, t] * (t + 1 < len(window.onward))
    for i in range(at.action):
        window.states[env, i] = rows[first + at.next_state + i, lane]
    for i in range(tape.model.n):
        seen.obs[env, t, i] = rows[i, lane]
        seen.next_obs[env, t, i] = window.states[env, i] * tape.model.scale[i]


@compiled
def _goes_on(back: Backward, step: Record, steps: int) -> Lanes:
    return marks(back, step.t).onward if step.t + 1 < steps else -step.goes_on


@compiled
def _set_costs_to_go(work: Workspace, back: Backward, steps: int) -> None:
    """The critic stands in for what follows a cut."""
    cost = splat(0.0)
    for t in range(steps - 1, -1, -1):
        step, mark = record(back.tape, t), marks(back, t)
        if sum_lanes((mark.onward == 0) & (mark.future > 0)) > 0:
            cost = where(mark.onward > 0, cost, run_critic(back, step.next_state)[0])
        cost = mark.future * cost - step.reward
        as_rows(work.costs_to_go)[t] = cost


@compiled
def _value_after_jump(
    job: Job, work: Workspace, back: Backward, step: Record, landing: Rows, lanes: Lanes
) -> Lanes:
    return (marks(back, step.t).future > 0) * run_critic(back, landing)[0]
