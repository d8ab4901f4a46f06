"""Leads episodes that miss the goal towards it.

A miss's cost says nothing of the goal: in a minimum-time problem it is the horizon, whatever the
actor does. So a miss is hidden from the rule, and descends the goal's event function at its closest
approach instead. That gradient is summed apart from the cost's, since their units differ.
"""

import math

from clipenvs._compiler.loops import Lanes, as_rows, compiled, splat, sum_lanes, where
from clipenvs._interface import goal_height

from .backward import Backward, carry_back, costate_from_target, no_costate
from .job import Job, Workspace
from .tape import Totals, record


@compiled
def no_goal(
    job: Job, work: Workspace, back: Backward, totals: Totals, block: int, is_learning: int
) -> bool:
    return True


@compiled
def seek_goal(
    job: Job, work: Workspace, back: Backward, totals: Totals, block: int, is_learning: int
) -> bool:
    """Deal with the block's misses. Returns whether any episode is left for the rule."""
    tape, live = back.tape, record(back.tape, 0).live
    missed = live * as_rows(job.seeks_goal)[0]
    for k in range(len(job.model.goals)):
        missed = where(totals.boundary == job.model.goals[k], 0.0, missed)
    distance, when = _closest_approach(back, totals.steps, missed)
    as_rows(job.outcomes.missed)[block] = missed
    as_rows(job.outcomes.distance)[block] = distance
    as_rows(job.outcomes.arrival_cost)[block] = (1 - missed) * totals.cost
    has_arrivals: bool = sum_lanes(live - missed) > 0
    if is_learning and sum_lanes(missed) > 0:
        actor = tape.actor._replace(gradient=as_rows(work.sums) + job.columns.approach)
        _approach(back._replace(tape=tape._replace(actor=actor)), totals.steps, when)
        for t in range(totals.steps if has_arrivals else 0):  # as if they had never been live
            rows = record(tape, t).rows
            rows[job.model.at.live] *= 1 - missed
            rows[job.model.at.goes_on] *= 1 - missed
    return has_arrivals


@compiled
def _closest_approach(back: Backward, steps: int, missed: Lanes) -> tuple[Lanes, Lanes]:
    """How near each miss came, and after which step. Other lanes have 0 and -1.

    A path that sets off away from the goal is not closest at its start, which no action can move:
    it counts from where it first turns back, or at its end if it never does.
    """
    closest, when, is_leaving = splat(-math.inf), splat(-1.0), missed > 0
    for t in range(steps if sum_lanes(missed) > 0 else 0):
        step = record(back.tape, t)
        height = goal_height(back.tape.model, step.next_state, back.q_x)
        is_leaving &= height >= closest
        is_closer = (is_leaving | (height < closest)) & (step.live * missed > 0)
        closest, when = where(is_closer, height, closest), where(is_closer, t, when)
    return max(closest, 0.0), when


@compiled
def _approach(back: Backward, steps: int, when: Lanes) -> None:
    """Add to the actor's gradient that of the goal's event function after step `when`."""
    model = back.tape.model
    no_costate(back, record(back.tape, 0))
    for t in range(steps - 1, -1, -1):
        step = record(back.tape, t)
        if sum_lanes(when >= t) > 0 and back.tape.step_limit[0] >= 0:
            if sum_lanes(when == t) > 0:
                goal_height(model, step.next_state, back.q_x)
            for i in range(model.n):
                back.on_next[i] = where(when == t, back.q_x[1 + i], back.costate[i])
            carry_back(back, step, splat(0.0), splat(1.0), splat(1.0))
            costate_from_target(back, step)
