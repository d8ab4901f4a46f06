"""Lays out the compiled loop's constants and memory for one agent on one problem."""

import math
from dataclasses import dataclass

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import LANES, aligned_rows
from clipenvs._interface import Problem, Stepper

from .._settings import Settings
from . import loop, updates
from .attempts import SCORE
from .beginning import reach_of
from .job import Columns, Desk, Job, Stages, Wiring
from .network import Shape
from .optimiser import Optimiser
from .polish import MOST_PAIRS, no_polish, polish
from .search import Tactics
from .tape import TOTALS

MOST_STEPS = 100_000
LARGEST_TAPE = 2**29  # bytes, for each thread
_GROUP_SIZE, _MOST_GROUPS = 256, 256
_HEAVY_BLOCK = 80_000  # operations
_WORK_PER_CALL = 30_000_000  # weights times steps: some tens of milliseconds, so Ctrl-C is heard
_LARGEST_P = 1e80
_OUTLIER = 10.0


@dataclass(frozen=True)
class Plan:
    rule: loop.Rule
    problem: Problem
    settings: Settings
    actor: Shape
    angles: tuple[bool, ...]
    surveyed: Array
    seed: int
    threads: int | None
    rounds_state: bool
    tactics: Tactics = Tactics(follows=0)  # noqa: RUF009
    polishes: bool = False
    gamma: float | None = None  # in place of the problem's
    window: int | None = None  # the steps on the tape, in place of a whole episode's


def job_for(plan: Plan, batch: int, attempts: int, forgives: bool) -> Job:
    problem, settings, actor = plan.problem, plan.settings, plan.actor
    gamma = plan.gamma or problem.gamma
    model, critic = problem.stepper(), settings.critic(problem.n, gamma)
    half_life = settings.half_life if isinstance(settings.half_life, float) else math.inf

    def optimiser(shape: Shape, rate: float, decay: float, first: int) -> Optimiser:
        is_adam, end = settings.optimizer == "adam", first + shape.weight_count
        return Optimiser(is_adam, rate, half_life, settings.betas, decay, first, end)

    def wiring(shape: Shape, linear: tuple[bool, ...], slope: float, how: Optimiser) -> Wiring:
        return Wiring(shape.wiring(linear), shape.sizes[0], shape.sizes[-1], slope, how)

    of_actor = optimiser(actor, settings.learning_rate, settings.weight_decay, 0)
    of_critic = optimiser(critic.shape, critic.learning_rate, 0.0, actor.weight_count)
    weights, episodes, is_plain = of_critic.end, batch * attempts, settings.is_plain
    has_goal = bool(problem.goals) and not is_plain
    moments = weights + has_goal * actor.weight_count
    columns = Columns(weights, moments, moments + (not is_plain) * (2 * problem.n + 1))
    return Job(
        stages=Stages(
            run=loop.run_episodes,
            rule=plan.rule,
            weights=loop.weights_by_lane if settings.attempts > 1 else loop.shared_weights,
            seek_goal=loop.seek_goal if has_goal else loop.no_goal,
            update=updates.plain_update if is_plain else updates.search_update,
            polish=polish if plan.polishes else no_polish,
        ),
        constants=settings.constants(),
        model=model,
        rounds_state=plan.rounds_state,
        forgives=forgives,
        action_range=problem.action_range,
        gamma=gamma,
        time_limit=problem.time_limit or -1,
        actor=wiring(actor, plan.angles, 1.0, of_actor),
        critic=wiring(critic.shape, (True,) * critic.shape.sizes[-1], critic.scale, of_critic),
        surveyed=plan.surveyed,
        exploration=settings.exploration,
        noise_seed=int(np.random.SeedSequence(plan.seed).generate_state(1, np.uint64)[0] >> 2),
        bootstrap=float(critic.bootstrap),
        largest_p=math.inf if is_plain else _LARGEST_P,
        outlier=_OUTLIER if plan.tactics.period > 1 and attempts == 1 else 0.0,
        gradient_factor=1.0 if settings.is_summed else 1 / batch,
        tactics=plan.tactics,
        reach=reach_of(actor),
        steps_per_call=_WORK_PER_CALL * min(episodes, LANES) // (weights + model.work),
        columns=columns,
        outcomes=np.empty((len(TOTALS), episodes)),
        sums=np.empty((_group_count(problem, model, episodes), attempts, columns.size)),
        scores=np.empty((attempts, len(SCORE))),
        verdicts=np.zeros((attempts, len(SCORE))),
        proposal=np.empty((3, weights)),
        spare=np.empty(max(weights, MOST_PAIRS)),
    )


def _group_count(problem: Problem, model: Stepper, batch: int) -> int:
    """Threads share out groups. One block is enough for a group if it outlasts handing it over."""
    is_heavy = model.backward and model.work * (problem.time_limit or 100) >= _HEAVY_BLOCK
    return min(max(batch // (LANES if is_heavy else _GROUP_SIZE), 1), _MOST_GROUPS)


def desk_for(plan: Plan, job: Job) -> Desk:
    model, units = job.model, max(job.actor.table.shape[1], job.critic.table.shape[1])
    size, limit = plan.actor.unit_count + model.at.size, plan.problem.time_limit or MOST_STEPS
    steps = plan.window or min(limit, MOST_STEPS, LARGEST_TAPE // (size * LANES * 8))
    return Desk(
        tape=aligned_rows(steps + 1, size, zeroed=False),  # only the part that is used takes memory
        tape_length=np.zeros(1, np.int64),
        lane_weights=aligned_rows(job.columns.approach if plan.settings.attempts > 1 else 0),
        gradient=aligned_rows(job.columns.size),
        tamed=aligned_rows(job.columns.moments if job.outlier else 0),
        totals=aligned_rows(len(TOTALS)),
        p=aligned_rows(model.n),
        q=aligned_rows(2 * model.n + model.m + 1),
        target=aligned_rows(model.n),
        error=aligned_rows(units),
        critic_units=aligned_rows(units),
        deltas=aligned_rows(units),
    )
