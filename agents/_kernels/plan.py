"""Lays out the compiled code's constants and memory for one agent on one problem."""

import math
from typing import Any, NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import LANES, aligned_rows
from clipenvs._interface import Events, Penalties, Problem, Stepper

from .._shape import Shape
from .backward import Rule
from .goals import no_goal, seek_goal
from .job import Columns, Job, Outcomes, Stages, Workspace, shared_weights, weights_by_lane
from .near_misses import (
    APPROACH_ROWS,
    HEIGHT_ROWS,
    Paths,
    add_near_misses,
    episode_goes_on,
    never_jumps,
    no_near_misses,
    roll_out_jump,
    set_episode_costs,
)
from .network import Wiring
from .penalties import add_penalties, no_penalties

MOST_STEPS = 100_000
_LARGEST_TAPE = 2**29  # bytes, for each thread
_GROUP_SIZE, _MOST_GROUPS = 256, 256
_HEAVY_BLOCK = 80_000  # operations
_LARGEST_COSTATE = 1e80


class Critic(NamedTuple):
    shape: Shape
    scale: float = 1.0  # of its outputs
    bootstrap: bool = False


class Plan(NamedTuple):
    """What to compute of each episode."""

    problem: Problem
    rule: Rule
    constants: Any
    actor: Shape
    angles: tuple[bool, ...]
    critic: Critic
    mean: Array  # the critic's normalisation, and the centre of the moments
    std: Array
    gamma: float
    seed: int
    threads: int | None
    has_rivals: bool  # whether lanes may have weights of their own
    is_plain: bool  # no goal is sought, no moments are summed and no costate is clipped
    has_near_misses: bool = False
    has_penalties: bool = True
    exploration: float = 0.0
    longest_gradient: float = 0.0
    allows_rough_slopes: bool = False


def job_for(plan: Plan, batch: int, attempts: int) -> tuple[Job, Array]:
    """And the table whose rows are the job's outcomes."""
    problem, model, critic = plan.problem, plan.problem.stepper(), plan.critic
    of_actor = Wiring.of(plan.actor, plan.angles, 1.0, 0)
    linear = (True,) * critic.shape.sizes[-1]
    of_critic = Wiring.of(critic.shape, linear, critic.scale, of_actor.end)
    has_goal = bool(problem.goals) and not plan.is_plain
    moments = of_critic.end + has_goal * of_actor.end
    heights = moments + (not plan.is_plain) * (1 + 2 * model.n)
    events = problem.events() if plan.has_near_misses else Events()
    penalties = problem.penalties() if plan.has_penalties else Penalties()
    columns = Columns(of_critic.end, moments, heights, heights + HEIGHT_ROWS * events.size)
    episodes, after_jump = (
        batch * attempts,
        roll_out_jump if events.size > events.boundaries else never_jumps,
    )
    blocks = -(-episodes // LANES)
    table = aligned_rows(len(Outcomes._fields), blocks)
    table = table.reshape(len(table), -1)
    job = Job(
        stages=Stages(
            rule=plan.rule,
            weights=weights_by_lane if plan.has_rivals else shared_weights,
            seek_goal=seek_goal if has_goal else no_goal,
            penalties=add_penalties if penalties.sides else no_penalties,
            near_misses=add_near_misses if events.size else no_near_misses,
            paths=Paths(episode_goes_on, set_episode_costs, after_jump),
        ),
        constants=plan.constants,
        model=model,
        events=events,
        penalties=penalties,
        action_centre=problem.action_range[0].copy(),
        action_radius=problem.action_range[1].copy(),
        gamma=plan.gamma,
        time_limit=problem.time_limit or -1,
        actor=of_actor,
        critic=of_critic,
        mean=plan.mean.copy(),
        std=plan.std.copy(),
        exploration=plan.exploration,
        noise_seed=int(np.random.SeedSequence(plan.seed).generate_state(1, np.uint64)[0] >> 2),
        bootstrap=float(critic.bootstrap),
        largest_costate=math.inf if plan.is_plain else _LARGEST_COSTATE,
        longest_gradient=plan.longest_gradient,
        step_limit=np.zeros(1, np.int64),
        columns=columns,
        weights=np.empty((attempts, of_critic.end)),
        starts=np.empty((batch, model.at.action)),
        seeks_goal=np.ones(LANES),
        widths=aligned_rows(events.size, 2),
        kernel=np.zeros(2),
        prices=aligned_rows(events.size),
        avoided=np.full(LANES, -1.0),
        multipliers=aligned_rows(blocks, 2 * penalties.sides),
        residuals=aligned_rows(blocks, penalties.sides),
        outcomes=Outcomes(*table),
        sums=np.empty((_group_count(problem, model, episodes), attempts, columns.size)),
    )
    return job, table[:, :episodes]


def _group_count(problem: Problem, model: Stepper, episodes: int) -> int:
    """Threads share out groups. One block is enough for a group if it outlasts handing it over."""
    is_heavy = model.backward and model.work * (problem.time_limit or 100) >= _HEAVY_BLOCK
    return min(max(episodes // (LANES if is_heavy else _GROUP_SIZE), 1), _MOST_GROUPS)


def workspace_for(job: Job, steps: int | None = None) -> Workspace:
    """With a tape of this many steps, or else for a whole episode."""
    model, units = job.model, max(len(job.actor.fan_in), len(job.critic.fan_in))
    size = len(job.actor.fan_in) + model.at.size
    if steps is None:
        steps = min(MOST_STEPS, _LARGEST_TAPE // (size * LANES * 8))
        steps = steps if job.time_limit < 0 else min(steps, job.time_limit)
    events, gradient_size = job.events, 2 * model.n + model.m
    has_extra, has_jumps = bool(events.size or job.penalties.sides), events.size > events.boundaries
    return Workspace(
        records=aligned_rows(steps + 1, size, zeroed=False),  # only what is used takes memory
        extra=aligned_rows(steps, has_extra * gradient_size, zeroed=False),
        has_extra=np.empty(steps, np.int64),
        spare_records=aligned_rows(has_jumps * (steps + 1), size, zeroed=False),
        spare_flags=np.empty(has_jumps * steps, np.int64),
        costs_to_go=aligned_rows(has_extra * steps, zeroed=False),
        approaches=aligned_rows(APPROACH_ROWS * events.size),
        event_rows=aligned_rows(max(1 + 4 * events.size, 5 + 2 * model.n)),
        penalty_rows=aligned_rows(1 + job.penalties.sides + gradient_size),
        is_rare=aligned_rows(1),
        tape_length=np.zeros(1, np.int64),
        steps_taken=np.zeros(1, np.int64),
        lane_weights=aligned_rows(job.critic.end * (job.stages.weights is weights_by_lane)),
        sums=aligned_rows(job.columns.size),
        clipped_sums=aligned_rows(job.columns.moments if job.longest_gradient else 0),
        costate=aligned_rows(model.n),
        value=aligned_rows(1),
        on_next=aligned_rows(model.n + 1),
        q=aligned_rows(model.n + model.m),
        target=aligned_rows(model.n),
        error=aligned_rows(units),
        critic_units=aligned_rows(units),
        deltas=aligned_rows(2 * units),
    )
