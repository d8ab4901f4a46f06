"""A model's event functions along a step, as compiled code reads them to find near misses."""

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._compiler.loops import Lanes, Rows, call, compiled
from .callbacks import Callbacks, lanes_at
from .steps import Layout


class Events(NamedTuple):
    """The boundaries, and then the surfaces at which the state jumps. s is a share of a step."""

    ends: int = 0  # a C function (step, unused, result): see `read_ends`
    at: int = 0  # (step, [s, which], result): see `read_at`
    boundaries: int = 0
    size: int = 0


class Ends(NamedTuple):
    """One event function at the start and the end of a step, with its derivatives by s."""

    before: Lanes
    slope_before: Lanes
    after: Lanes
    slope_after: Lanes


class Point(NamedTuple):
    height: Lanes
    slope: Lanes  # by s
    terminal_cost: Lanes  # if the event is a boundary
    normal: Rows  # the height's gradient by the observation
    landing: Rows  # if the event is a jump, the state to which it would take the step's end


@compiled
def read_ends(events: Events, step: Rows, result: Rows) -> Lanes:
    """Fill in `result` for `ends_of`. Returns 0 where the step crossed a surface, and else 1."""
    call(events.ends, step, result, result)
    return result[0]


@compiled
def ends_of(result: Rows, which: int) -> Ends:
    own = result + (1 + 4 * which)
    return Ends(own[0], own[1], own[2], own[3])


@compiled
def read_at(events: Events, n: int, step: Rows, s: Lanes, which: Lanes, result: Rows) -> Point:
    """`result` must have 2n + 5 rows."""
    result[0], result[1] = s, which
    call(events.at, step, result, result + 2)
    return Point(result[2], result[3], result[4], result + 5, result + (5 + n))


def events_in_python(functions: Any, count: int, at: Layout, callbacks: Callbacks) -> Events:
    """Those of a wrapped env. It goes on from any step that ends inside, whatever that step cut
    through, so its heights are taken to be linear within a step, where they then have no minimum.
    """

    def states(step: int) -> tuple[Array, Array]:
        lanes = lanes_at(step, at.size)
        return lanes[:, : at.action], lanes[:, at.next_state : at.reward]

    def ends(step: int, _: int, result: int) -> None:
        before, after = functions.heights(np.concatenate(states(step))).reshape(2, -1, count)
        found = np.stack([before, after - before, after, after - before], axis=-1)
        rows = lanes_at(result, 1 + 4 * count)
        rows[:, 0], rows[:, 1:] = 1.0, found.reshape(len(rows), -1)

    def point(step: int, where: int, result: int) -> None:
        """The height and its slope are left out: they are read only to find a minimum."""
        (before, after), (s, which) = states(step), lanes_at(where, 2).T
        rows = before + s[:, None] * (after - before)
        found = np.column_stack(functions.touch(rows, which.astype(int).clip(0)))
        lanes_at(result, 2 + found.shape[1])[:, 2:] = found

    return Events(callbacks.address_of(ends), callbacks.address_of(point), count, count)
