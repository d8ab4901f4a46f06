"""Adds to the gradient what no single path's derivative holds: the near misses.

A path whose closest approach to a boundary is 0+ goes on, and pays its cost-to-go G. At 0- it ends,
and pays Phi. So the expected cost's gradient has the term -(Phi - G) * density * dh, where h is the
closest approach and its density at 0 is estimated by a kernel K. docs/mathematics.md derives it.

It is left on the tape as one more cost of a step, so no rule knows of it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from clipenvs._compiler.loops import (
    LANES,
    Lanes,
    Rows,
    as_floats,
    as_rows,
    compiled,
    splat,
    sum_lanes,
    where,
)
from clipenvs._interface import ends_of, read_at, read_ends

from .backward import Backward
from .job import Job, Workspace
from .tape import Record, extra_gradient, record, roll_out

_BISECTIONS = 6
_URGENCY = 10.0  # of leaving a boundary that is to be avoided, beside that of a near miss


class Paths(NamedTuple):
    """The compiled functions that tell how the steps on a tape make up paths."""

    goes_on: Callable[..., Lanes]  # after a step: 1, 0 at its episode's end, -1 if it is only cut
    set_costs_to_go: Callable[..., None]
    cost_after_jump: Callable[..., Lanes]


class Approach(NamedTuple):
    """Pointers to what is known of each lane's closest approach to one event, a row each."""

    height: Rows  # of its lowest local minimum so far
    when: Rows  # in which step that is
    slope: Rows  # of the height, at the end of the step before
    lowest: Rows  # height at the end of any step


class Heights(NamedTuple):
    """Pointers to sums for one event, a row each, from which its kernel's width is set."""

    steps: Rows
    squared_changes: Rows
    survivors: Rows  # the episodes that did not end there
    lowest: Rows  # of those
    squared_lowest: Rows


APPROACH_ROWS, HEIGHT_ROWS = len(Approach._fields), len(Heights._fields)


@compiled
def _approach(work: Workspace, which: int) -> Approach:
    rows = as_rows(work.approaches) + APPROACH_ROWS * which
    return Approach(rows, rows + 1, rows + 2, rows + 3)


@compiled
def _heights(job: Job, work: Workspace, which: int) -> Heights:
    rows = as_rows(work.sums) + (job.columns.heights + HEIGHT_ROWS * which)
    return Heights(rows, rows + 1, rows + 2, rows + 3, rows + 4)


@compiled
def no_near_misses(job: Job, work: Workspace, back: Backward, steps: int, ended_on: Lanes) -> None:
    return


@compiled
def add_near_misses(job: Job, work: Workspace, back: Backward, steps: int, ended_on: Lanes) -> None:
    """Each lane has at most one for each event, since two at once have no density at 0."""
    _find_approaches(job, work, back, steps)
    has_costs, live = False, record(back.tape, 0).live
    for which in range(job.events.size):
        approach, sums, widths = (
            _approach(work, which),
            _heights(job, work, which),
            job.widths[which],
        )
        survives = (ended_on != which) & (live > 0)
        sums.survivors[0] += survives
        sums.lowest[0] += where(survives, approach.lowest[0], 0.0)
        sums.squared_lowest[0] += where(survives, approach.lowest[0] * approach.lowest[0], 0.0)
        width = where(survives, as_rows(widths)[0], as_rows(widths)[1])
        approach.when[0] = where(approach.height[0] < width, approach.when[0], -1.0)
        for lane in range(LANES):
            t = int(as_floats(approach.when)[lane])
            if t >= 0:
                if not has_costs:
                    job.stages.paths.set_costs_to_go(work, back, steps)
                    has_costs = True
                is_now = approach.when[0] == t
                approach.when[0] = where(is_now, -1.0, approach.when[0])
                _add_term(job, work, back, record(back.tape, t), which, is_now, width, ended_on)
    _leave_avoided(job, work, back, steps, ended_on)


@compiled
def _find_approaches(job: Job, work: Workspace, back: Backward, steps: int) -> None:
    """The lowest local minimum of each height: inside a step, between two, or at the path's end.

    The descent on to the boundary that ends an episode has none. Clipping has dealt with that.
    """
    result = as_rows(work.event_rows)
    for which in range(job.events.size):
        fresh = _approach(work, which)
        fresh.height[0] = fresh.lowest[0] = math.inf
        fresh.when[0], fresh.slope[0] = -1.0, 0.0
    for t in range(steps):
        step = record(back.tape, t)
        is_smooth = read_ends(job.events, step.rows, result) > 0
        goes_on = job.stages.paths.goes_on(back, step, steps)
        for which in range(job.events.size):
            h, own, sums = (
                ends_of(result, which),
                _approach(work, which),
                _heights(job, work, which),
            )
            counts = (step.live > 0) & (step.boundary != which)
            is_between = (own.slope[0] < 0) & (h.slope_before >= 0) & (h.before < own.height[0])
            is_between &= step.live > 0
            lowest = where(is_between, h.before, own.height[0])
            when = where(is_between, t - 1, own.when[0])
            is_inside = is_smooth & (h.slope_before < 0) & (h.slope_after > 0)
            is_last = (h.slope_after < 0) & (goes_on == 0)
            if sum_lanes(is_inside | is_last) > 0:
                s = _under_tangents(h.before, h.slope_before, h.after, h.slope_after)
                floor = where(is_inside, h.before + s * h.slope_before, h.after)
                is_lower = (is_inside | is_last) & counts & (floor < lowest)
                lowest, when = where(is_lower, floor, lowest), where(is_lower, t, when)
            own.height[0], own.when[0] = lowest, when
            own.slope[0] = where(goes_on > 0, h.slope_after, 0.0)
            own.lowest[0] = where(counts, min(own.lowest[0], h.after), own.lowest[0])
            change = where(counts & is_smooth, h.after - h.before, 0.0)
            sums.steps[0] += counts
            sums.squared_changes[0] += change * change


@compiled
def _under_tangents(before: Lanes, slope_before: Lanes, after: Lanes, slope_after: Lanes) -> Lanes:
    """Where the tangents at the two ends of a unit interval meet. A convex height is above them."""
    return min(max((before - after + slope_after) / (slope_after - slope_before), 0.0), 1.0)


@compiled
def _add_term(
    job: Job,
    work: Workspace,
    back: Backward,
    step: Record,
    which: int,
    is_now: Lanes,
    width: Lanes,
    ended_on: Lanes,
) -> None:
    """For the lanes whose closest approach is in this step, or at its end."""
    n, gamma, result = job.model.n, splat(job.gamma), as_rows(work.event_rows)
    running = -step.reward
    if sum_lanes(is_now & (step.boundary >= 0)) > 0:
        paid = read_at(job.events, n, step.rows, splat(1.0), step.boundary, result).terminal_cost
        running -= where(step.boundary >= 0, math.pow(gamma, step.fraction) * paid, 0.0)
    height, low, high, high_share = _bracket(job, work, step, which, is_now)
    s = low + high_share * (high - low)
    point = read_at(job.events, n, step.rows, s, splat(which), result)
    touching = s * running + math.pow(gamma, s * step.fraction) * point.terminal_cost
    share = where((step.boundary >= 0) & (s == 1), 0.5, 1.0)  # both sides of a corner see it
    is_near = is_now & (height > 0) & (height < width)
    if which >= job.events.boundaries:
        is_near &= (step.boundary < 0) | (s < 1)
        onward = job.stages.paths.cost_after_jump(job, work, back, step, point.landing, is_near)
        touching = gamma * onward - step.reward
    prices, price = as_rows(job.prices), as_rows(job.prices)[which]
    for other in range(job.events.boundaries if which < job.events.boundaries else 0):
        price -= where(ended_on == other, prices[other], 0.0)
    jump = touching - as_rows(work.costs_to_go)[step.t] + price / max(job.gamma**step.t, 1e-100)
    weight = -share * jump * (job.kernel[0] - job.kernel[1] * height / width) / width
    is_near &= math.isfinite(weight)
    _push(job, work, back, step, which, is_near, weight * (1 - high_share), low)
    _push(job, work, back, step, which, is_near, weight * high_share, high)


@compiled
def _bracket(
    job: Job, work: Workspace, step: Record, which: int, is_now: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The least height in a step, a point on each side of it, and the second one's share.

    At a corner of an obstacle the height has a kink, and its gradient is that blend of the two.
    """
    result = as_rows(work.event_rows)
    is_smooth = read_ends(job.events, step.rows, result) > 0
    ends = ends_of(result, which)
    is_inside = is_now & is_smooth & (ends.slope_before < 0) & (ends.slope_after > 0)
    low, low_height, low_slope = splat(0.0), ends.before, ends.slope_before
    high, high_height, high_slope = splat(1.0), ends.after, ends.slope_after
    for _ in range(_BISECTIONS if sum_lanes(is_inside) > 0 else 0):
        s = (low + high) / 2
        point = read_at(job.events, job.model.n, step.rows, s, splat(which), result)
        falls = point.slope < 0
        low, high = where(falls, s, low), where(falls, high, s)
        low_height = where(falls, point.height, low_height)
        high_height = where(falls, high_height, point.height)
        low_slope = where(falls, point.slope, low_slope)
        high_slope = where(falls, high_slope, point.slope)
    span = high - low
    middle = _under_tangents(low_height, span * low_slope, high_height, span * high_slope)
    return (
        where(is_inside, low_height + middle * span * low_slope, ends.after),
        where(is_inside, low, 1.0),
        where(is_inside, high, 1.0),
        where(is_inside, low_slope / (low_slope - high_slope), 1.0),
    )


@compiled
def _push(
    job: Job,
    work: Workspace,
    back: Backward,
    step: Record,
    which: int,
    lanes: Lanes,
    weight: Lanes,
    s: Lanes,
) -> None:
    """Add to a step's cost `weight` times the event function at `s`, in these lanes."""
    n, is_added = job.model.n, lanes & (weight != 0)
    if sum_lanes(is_added) > 0:
        normal = read_at(job.events, n, step.rows, s, splat(which), as_rows(work.event_rows)).normal
        extra = extra_gradient(back.tape, step.t)
        for i in range(n):
            pull = where(is_added & math.isfinite(normal[i]), weight * normal[i], 0.0)
            extra[i] += s * pull
            extra[n + i] += (1 - s) * pull
        as_rows(work.is_rare)[0] = where(is_added, 1.0, as_rows(work.is_rare)[0])


@compiled
def _leave_avoided(job: Job, work: Workspace, back: Backward, steps: int, ended_on: Lanes) -> None:
    """Where every episode ends on a boundary, none is a near miss, and nothing says that it could
    be passed. So a search may ask that those which end there be pushed back from it."""
    avoided = as_rows(job.avoided)[0]
    at_stake = splat(0.0)
    for t in range(steps if sum_lanes((ended_on == avoided) & (avoided >= 0)) > 0 else 0):
        step = record(back.tape, t)
        at_stake += abs(step.reward)
        for which in range(job.events.boundaries):
            is_now = (step.boundary == which) & (avoided == which) & (step.live > 0)
            width = as_rows(job.widths[which])[1]
            weight = -_URGENCY * at_stake / width
            _push(job, work, back, step, which, is_now & (width > 0), weight, splat(0.5))


@compiled
def episode_goes_on(back: Backward, step: Record, steps: int) -> Lanes:
    return step.goes_on * (step.t + 1 < steps)


@compiled
def set_episode_costs(work: Workspace, back: Backward, steps: int) -> None:
    """G is what that same episode went on to pay, so it needs no critic and no more rollouts."""
    cost = splat(0.0)
    for t in range(steps - 1, -1, -1):
        cost = back.tape.gamma * cost - record(back.tape, t).reward
        as_rows(work.costs_to_go)[t] = cost


@compiled
def never_jumps(
    job: Job, work: Workspace, back: Backward, step: Record, landing: Rows, lanes: Lanes
) -> Lanes:
    return splat(0.0)


@compiled
def roll_out_jump(
    job: Job, work: Workspace, back: Backward, step: Record, landing: Rows, lanes: Lanes
) -> Lanes:
    """What these episodes would have paid after this step had they jumped, under the same noise."""
    tape, first = back.tape._replace(records=work.spare_records), step.t + 1
    if sum_lanes(lanes) == 0 or first == tape.time_limit:
        return splat(0.0)
    start, length = record(tape, first), tape.length[0]
    for i in range(job.model.at.action):
        start.state[i] = (
            where(lanes, landing[i], step.state[i]) if i < job.model.n else step.next_state[i]
        )
    start.rows[job.model.at.live] = lanes
    totals = roll_out(tape._replace(has_extra=work.spare_flags), first, 0.0, 0, 1)
    tape.length[0] = length
    return totals.cost if totals.steps >= 0 else splat(math.nan)
