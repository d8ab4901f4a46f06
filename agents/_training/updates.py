"""The end of an iteration: from a batch's sums and totals to new weights and a row of history."""

import math

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array
from clipenvs._compiler.loops import Floats, as_floats, compiled, scrambled

from . import search
from .attempts import (
    ACTOR_UPDATES,
    ANCHOR,
    ARRIVAL_COST,
    CRITIC_UPDATES,
    FAILED,
    GRADIENT_NORM,
    IS_POLISHING,
    MEAN_COST,
    MEAN_DURATION,
    MISS_HEIGHT,
    PACE,
    SHARE_MISSED,
    Attempts,
    attempt,
    gain,
)
from .frames import follow, gradient_in_frame, step_out_of_frame
from .job import ITERATIONS, TIMESTEPS, Job
from .network import Network
from .optimiser import WEIGHTS, clear, copy, descend, direct, norm
from .sweep import Sweep
from .tape import COST, DURATION, HEIGHT, MISSED, STEPS

Counters = NDArray[np.int64]


@compiled
def score_batch(job: Job) -> None:
    """Fill in `job.scores`, but for the gradient's norm."""
    attempts, totals = len(job.scores), job.outcomes
    count = totals.shape[1] // attempts
    clear(job.scores)
    for index in range(attempts):
        score = job.scores[index]
        for start in range(count):
            episode = start * attempts + index
            score[MEAN_COST] += totals[COST, episode]
            score[MEAN_DURATION] += totals[DURATION, episode]
            score[SHARE_MISSED] += totals[MISSED, episode]
            score[MISS_HEIGHT] += totals[HEIGHT, episode]
            score[ARRIVAL_COST] += totals[COST, episode] * (1 - totals[MISSED, episode])
        for k in range(len(score)):
            score[k] /= count
        if not math.isfinite(score[MEAN_COST] + score[MISS_HEIGHT]):
            _fail(score)


@compiled
def _fail(score: Array) -> None:
    clear(score)
    score[SHARE_MISSED] = FAILED


@compiled
def _summed(job: Job, index: int) -> Floats:
    """An attempt's sums over the whole batch, with the gradient's norm noted in its score."""
    sums = as_floats(job.sums[0, index])
    for k in range(job.columns.size):
        for group in range(1, len(job.sums)):
            sums[k] += job.sums[group, index, k]
        sums[k] *= job.gradient_factor
    size = norm(sums, 0, job.actor.optimiser.end)
    job.scores[index, GRADIENT_NORM] = size + norm(sums, job.columns.approach, job.columns.moments)
    return sums


@compiled
def _step(job: Job, one: Attempts, actor: Network, gradient: Floats, is_framed: bool) -> bool:
    """Update both networks, unless that would make a weight NaN or infinite."""
    status, new = one.status, job.proposal
    by_actor, by_critic = int(status[ACTOR_UPDATES]), int(status[CRITIC_UPDATES])
    copy(one.parameters, new)
    actor_size = direct(job.actor.optimiser, by_actor, gradient, new)
    critic_size = direct(job.critic.optimiser, by_critic, gradient, new)
    if is_framed:
        step_out_of_frame(actor, one.frames, gradient)
    if not (
        descend(job.actor.optimiser, by_actor, status[PACE], gradient, new[WEIGHTS])
        and descend(job.critic.optimiser, by_critic, status[PACE], gradient, new[WEIGHTS])
    ):
        return False
    copy(new, one.parameters)
    status[ACTOR_UPDATES] += actor_size > 0
    status[CRITIC_UPDATES] += critic_size > 0
    return True


@compiled
def _finish(job: Job, counters: Counters, score: Array, figures: Array) -> None:
    steps = 0.0
    for episode in range(job.outcomes.shape[1]):
        steps += job.outcomes[STEPS, episode]
    counters[ITERATIONS] += 1
    counters[TIMESTEPS] += int(steps)
    figures[0], figures[1] = score[MEAN_COST], score[MEAN_DURATION]
    figures[2], figures[3] = score[GRADIENT_NORM], counters[TIMESTEPS]


@compiled
def plain_update(
    job: Job, attempts: Attempts, sweep: Sweep, counters: Counters, figures: Array
) -> bool:
    """The optimiser's step on the gradient as it is. False if it diverged, and was not taken."""
    if not _step(job, attempt(attempts, 0), sweep.tape.actor, _summed(job, 0), False):
        return False
    _finish(job, counters, job.scores[0], figures)
    return True


@compiled
def search_update(
    job: Job, attempts: Attempts, sweep: Sweep, counters: Counters, figures: Array
) -> bool:
    """Move each attempt on. False if one diverged, or if none has ever had a finite score."""
    tactics, count = job.tactics, len(job.scores)
    best, leader = attempt(attempts, count), 0
    is_scored = counters[ITERATIONS] % tactics.period == 0
    for index in range(count):
        sums, own = _summed(job, index), job.scores[index]
        if not math.isfinite(own[GRADIENT_NORM] + norm(sums, 0, job.columns.approach)):
            _fail(own)
        if gain(own, job.scores[leader]) > 0:
            leader = index
        if tactics.period == 1:
            copy(own, job.verdicts[index])
        if is_scored and search.beats(job.verdicts[index], best.status, tactics.period > 1):
            weights = attempts.parameters[index, WEIGHTS]
            search.set_anchor(best.status, best.vectors[ANCHOR], job.verdicts[index], weights)
            copy(attempts.frames[index], best.frames)
    if best.status[SHARE_MISSED] == FAILED and job.scores[leader, SHARE_MISSED] == FAILED:
        return False
    for each in range(count):
        key = scrambled(scrambled(job.noise_seed - counters[ITERATIONS]) + each)
        if not _move_on(job, attempt(attempts, each), best, sweep.tape.actor, each, is_scored, key):
            return False
    shows_best = job.forgives or job.scores[leader, SHARE_MISSED] == FAILED
    shown = GRADIENT_NORM + (tactics.period == 1)  # a verdict has no gradient
    for k in range(shown if shows_best else 0):
        job.scores[leader, k] = best.status[k]
    _finish(job, counters, job.scores[leader], figures)
    return True


@compiled
def _move_on(
    job: Job, one: Attempts, best: Attempts, actor: Network, index: int, is_scored: bool, key: int
) -> bool:
    gradient, score, spare = as_floats(job.sums[0, index]), job.scores[index], as_floats(job.spare)
    is_polishing, verdict = one.status[IS_POLISHING] > 0, search.GO_ON
    if not is_polishing and score[SHARE_MISSED] != FAILED:
        follow(one.frames, job.surveyed, gradient + job.columns.moments)
    gradient_in_frame(actor, one.frames, gradient)
    if is_polishing:
        for k in range(job.actor.optimiser.end if score[SHARE_MISSED] > 0 else 0):
            gradient[k] = 0.0
        if search.is_worth_polishing(one.status, best.status) and job.stages.polish(
            one, actor, score, gradient, spare
        ):
            return True
        verdict = search.GIVE_UP
    elif is_scored:
        is_flat = score[GRADIENT_NORM] == 0
        verdict = search.review(job.tactics, one, best, job.verdicts[index], is_flat)
    if verdict == search.GO_BACK:
        search.go_back(one)
    elif verdict == search.POLISH:
        search.start_polishing(one)
    elif verdict == search.GIVE_UP:
        search.start_again(job.tactics, one, best, actor, job.reach, key, spare)
    elif not (job.forgives and score[SHARE_MISSED] == FAILED):
        if 0 < score[SHARE_MISSED] <= 1:
            _put_goal_first(job, actor, one.frames, gradient, 1 - score[SHARE_MISSED])
        return _step(job, one, actor, gradient, True)
    return True


@compiled
def _put_goal_first(job: Job, actor: Network, frame: Array, sums: Floats, arrived: float) -> None:
    """Replace the actor's gradient by the misses' direction plus `arrived` times the cost's.

    The second is the shorter, so the sum always leads the misses closer.
    """
    count, approach = job.actor.optimiser.end, sums + job.columns.approach
    gradient_in_frame(actor, frame, approach)
    by_cost, by_goal = norm(sums, 0, count) + 1e-300, norm(approach, 0, count) + 1e-300
    for k in range(count):
        sums[k] = approach[k] / by_goal + arrived * sums[k] / by_cost
