"""Leads episodes that miss the goal towards it.

A miss's cost says nothing of the goal: in a minimum-time problem it is the horizon, whatever the
actor does. So a miss is hidden from the rule, and descends the goal's height at its closest
approach instead. That gradient is summed apart from the cost's, since their units differ.
"""

import math

from clipenvs._compiler.loops import (
    LANES,
    Lanes,
    Rows,
    as_floats,
    compiled,
    splat,
    sum_lanes,
    where,
)
from clipenvs._interface import goal_height

from .network import Network
from .sweep import Sweep, carry_back, restrain, set_p
from .tape import HEIGHT, MISSED, STEPS, Tape, record


@compiled
def find_misses(sweep: Sweep, steps: int, totals: Rows) -> Lanes:
    """Fill in the totals MISSED and HEIGHT. Returns the step of each miss's closest approach.

    A path that sets off away from the goal is not closest at its start, which no action can move:
    it counts from where it first turns back, or at its end if it never does.
    """
    tape, model = sweep.tape, sweep.tape.model
    totals[MISSED] = record(tape, 0).live
    missed, lengths = as_floats(totals + MISSED), as_floats(totals + STEPS)
    for lane in range(LANES):
        last = tape.records[max(int(lengths[lane]) - 1, 0)]
        for k in range(len(model.goals)):
            if last[tape.actor.size + model.at.boundary, lane] == model.goals[k]:
                missed[lane] = 0.0
    closest, when, is_leaving = splat(-math.inf), splat(-1.0), totals[MISSED] > 0
    for t in range(steps if sum_lanes(totals[MISSED]) > 0 else 0):
        step = record(tape, t)
        height = goal_height(model, step.next_state, sweep.q)
        is_leaving &= height >= closest
        is_closer = (is_leaving | (height < closest)) & (step.live * totals[MISSED] > 0)
        closest, when = where(is_closer, height, closest), where(is_closer, t, when)
    totals[HEIGHT] = max(closest, 0.0)
    return when


@compiled
def approach(sweep: Sweep, actor: Network, steps: int, when: Lanes) -> None:
    """Add to `actor.gradient` that of the goal's height after step `when`, where that is not -1."""
    tape, n = sweep.tape, sweep.tape.model.n
    for i in range(n):
        sweep.p[i] = splat(0.0)
    for t in range(steps - 1, -1, -1):
        step = record(tape, t)
        if sum_lanes(when == t) > 0:
            goal_height(tape.model, step.next_state, sweep.q)
            for i in range(n):
                sweep.p[i] = where(when == t, sweep.q[1 + i], sweep.p[i])
        if sum_lanes(when >= t) > 0:
            carry_back(sweep, actor, step, splat(0.0), splat(1.0), splat(1.0))
            set_p(sweep, sweep.target, 1.0)
            restrain(sweep, t)


@compiled
def hide_misses(tape: Tape, steps: int, missed: Lanes) -> None:
    """Make these lanes look as if they had never been live."""
    for t in range(steps):
        rows, at = record(tape, t).rows, tape.model.at
        rows[at.live] *= 1.0 - missed
        rows[at.goes_on] *= 1.0 - missed
