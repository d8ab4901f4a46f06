"""Steps a learner's problem from Python, where a few episodes are wanted whole."""

import ctypes
from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._compiler.loops import LANES, aligned_rows
from .._compiler.native.to_llvm import SUCCESS
from .problem import Problem

_FORWARD = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)


class Walk(NamedTuple):
    """Arrays by step and then by episode. The fields are those of a `Layout`."""

    state: Array
    action: Array
    live: Array
    next_state: Array
    reward: Array
    fraction: Array
    goes_on: Array
    boundary: Array


def walk(problem: Problem, starts: Array, act: Callable[[Array], Array], limit: int) -> Walk:
    """An episode from each start, for at most `limit` steps, with `act` from all the observations
    to all the actions. An episode whose state is no longer finite stops there."""
    model, count = problem.stepper(), len(starts)
    at, forward = model.at, _FORWARD(model.forward)
    blocks = aligned_rows(-(-count // LANES), at.size)
    addresses = [(each.ctypes.data, each[at.next_state :].ctypes.data) for each in blocks]
    lanes = blocks.transpose(0, 2, 1)[..., : at.memo]
    rows = np.zeros((len(blocks) * LANES, at.memo))
    rows[:, : at.action], rows[:, at.live] = starts[0], np.arange(len(rows)) < count
    rows[:count, : at.action] = starts
    steps: list[Array] = []
    with problem.running(), np.errstate(all="ignore"):
        while len(steps) < limit and rows[:, at.live].any():
            rows[:count, at.action : at.live] = act(rows[:count, : at.action] * model.scale)
            lanes[...] = rows.reshape(lanes.shape)
            running = compress(addresses, blocks[:, at.live].sum(axis=1))
            if any(forward(*pair) != SUCCESS for pair in running):
                break
            taken = lanes.copy().reshape(rows.shape)
            steps.append(taken[:count])
            after = taken[:, at.next_state : at.reward]
            goes_on = (taken[:, at.goes_on] > 0) & np.isfinite(after).all(axis=1)
            rows[:, at.live] = goes_on
            np.copyto(rows[:, : at.action], after, where=goes_on[:, None])
    table = np.array(steps)
    state, action, live, next_state, rest = np.split(table, at[1:5], axis=2)
    return Walk(state, action, live[..., 0], next_state, *rest.transpose(2, 0, 1))
