"""The constants and the memory that compiled code is given."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array
from clipenvs._compiler.loops import LANES, Floats, Rows, as_floats, as_rows, compiled
from clipenvs._interface import Events, Penalties, Stepper

from .backward import Backward, Rule
from .network import Wiring, network
from .tape import Tape


class Outcomes(NamedTuple):
    """An array of each, with an entry for each episode. Episode e is of attempt e % attempts."""

    missed: Array  # 1 if there is a goal, and it ended elsewhere
    distance: Array  # from the goal, at a miss's closest approach
    arrival_cost: Array  # its cost, or 0 for a miss
    cost: Array
    duration: Array
    penalty: Array  # for its constraints
    length: Array  # in whole steps
    reward: Array  # not discounted
    last_cost: Array  # the part of its cost that a step on to a boundary paid
    boundary: Array  # on which it ended, or -1


class Columns(NamedTuple):
    """Where each part of a batch's sums begins. The gradient by the weights comes first."""

    approach: int  # the gradient of the misses' distances
    moments: int  # the count of observations, their offsets from `Job.mean`, and those squared
    heights: int  # the `Heights` of each event
    size: int


class Stages(NamedTuple):
    """The compiled functions that differ between agents. Only those chosen are compiled."""

    rule: Rule
    weights: Callable[..., Any]
    seek_goal: Callable[..., bool]
    penalties: Callable[..., None]
    near_misses: Callable[..., None]
    paths: Any  # the near misses' `Paths`


class Job(NamedTuple):
    """What the threads share."""

    stages: Stages
    constants: Any  # the rule's own
    model: Stepper
    events: Events
    penalties: Penalties
    action_centre: Array
    action_radius: Array
    gamma: float
    time_limit: int
    actor: Wiring
    critic: Wiring
    mean: Array
    std: Array
    exploration: float
    noise_seed: int
    bootstrap: float
    largest_costate: float
    longest_gradient: float  # of an episode, beside its block's median. 0 for any length
    step_limit: NDArray[np.int64]
    columns: Columns
    weights: Array  # (attempts, weights): the actor's, and then the critic's
    starts: Array  # (batch, the model's rows of state)
    seeks_goal: Array  # this and the next four are rows of lanes
    widths: Array  # (events, 2): of the kernel, for an episode that does not end there, and does
    kernel: Array
    prices: Array  # of an end on each boundary, beside its terminal cost
    avoided: Array  # a boundary, or -1
    multipliers: Array  # (blocks, a shift for each side of a constraint and then a weight, LANES)
    residuals: Array  # (blocks, sides, LANES)
    outcomes: Outcomes
    sums: Array  # (groups, attempts, columns)


class Workspace(NamedTuple):
    """One thread's own memory."""

    records: Array
    extra: Array
    has_extra: NDArray[np.int64]
    spare_records: Array  # for what would have followed a jump
    spare_flags: NDArray[np.int64]
    costs_to_go: Array
    approaches: Array
    event_rows: Array
    penalty_rows: Array
    is_rare: Array  # one row: 1 where an episode had a near miss
    tape_length: NDArray[np.int64]
    steps_taken: NDArray[np.int64]
    lane_weights: Array
    sums: Array  # lane by lane
    clipped_sums: Array
    costate: Array
    value: Array
    on_next: Array
    q: Array
    target: Array
    error: Array
    critic_units: Array
    deltas: Array


@compiled
def shared_weights(job: Job, work: Workspace) -> Floats:
    return as_floats(job.weights)


@compiled
def weights_by_lane(job: Job, work: Workspace) -> Rows:
    for lane in range(LANES):
        weights = job.weights[lane % len(job.weights)]
        for k in range(len(weights)):
            work.lane_weights[k, lane] = weights[k]
    return as_rows(work.lane_weights)


@compiled
def assembled(job: Job, work: Workspace) -> Backward:
    """The job and the workspace as a rule sees them, with every sum at 0."""
    weights, sums = job.stages.weights(job, work), as_rows(work.sums)
    for k in range(len(work.sums)):
        sums[k] = 0.0
    tape = Tape(
        records=work.records,
        extra=work.extra,
        has_extra=work.has_extra,
        length=work.tape_length,
        steps_taken=work.steps_taken,
        step_limit=job.step_limit,
        model=job.model,
        time_limit=job.time_limit,
        action_centre=job.action_centre,
        action_radius=job.action_radius,
        gamma=job.gamma,
        actor=network(job.actor, weights, sums),
    )
    return Backward(
        tape=tape,
        critic=network(job.critic, weights, sums),
        mean=job.mean,
        std=job.std,
        bootstrap=job.bootstrap,
        largest_costate=job.largest_costate,
        constants=job.constants,
        costate=as_rows(work.costate),
        value=as_rows(work.value),
        on_next=as_rows(work.on_next),
        q_x=as_rows(work.q),
        q_u=as_rows(work.q) + job.model.n,
        target=as_rows(work.target),
        error=as_rows(work.error),
        critic_units=as_rows(work.critic_units),
        deltas=as_rows(work.deltas),
    )
