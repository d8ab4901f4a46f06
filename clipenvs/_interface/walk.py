"""Steps a learner's problem from Python, where a few episodes are wanted whole, under any
policy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._compiler.loops import LANES, Routine, aligned_rows, as_rows, compiled, sum_lanes
from .problem import Problem
from .steps import Stepper, take_step


class Walk(NamedTuple):
    """Arrays by step and then by episode. The fields are a `Layout`'s, less any hidden rows."""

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
    at = model.at
    blocks = aligned_rows(-(-count // LANES), at.size)
    lanes = blocks.transpose(0, 2, 1)[..., : at.memo]
    rows = np.zeros((len(blocks) * LANES, at.memo))
    rows[:, : at.action], rows[:, at.live] = starts[0], np.arange(len(rows)) < count
    rows[:count, : at.action] = starts
    steps: list[Array] = []
    step_all = Routine("a step", _step_all, model, blocks, like=(), unrolls=False)
    with problem.running(), np.errstate(all="ignore"):
        while len(steps) < limit and rows[:, at.live].any():
            rows[:count, at.action : at.live] = act(rows[:count, : model.n] * model.scale)
            lanes[...] = rows.reshape(lanes.shape)
            if not step_all():
                break
            taken = lanes.copy().reshape(rows.shape)
            steps.append(taken[:count])
            after = taken[:, at.next_state : at.reward]
            goes_on = (taken[:, at.goes_on] > 0) & np.isfinite(after).all(axis=1)
            rows[:, at.live] = goes_on
            np.copyto(rows[:, : at.action], after, where=goes_on[:, None])
    table = np.array(steps)
    state, action, live, _, next_state, rest = np.split(table, at[1:6], axis=2)
    state, next_state = state[..., : model.n], next_state[..., : model.n]
    return Walk(state, action, live[..., 0], next_state, *rest.transpose(2, 0, 1))


@compiled
def _step_all(model: Stepper, blocks: Array) -> int:
    """0 if the model raised an error."""
    for block in range(len(blocks)):
        step = as_rows(blocks[block])
        if sum_lanes(step[model.at.live]) > 0 and not take_step(model, step):
            return 0
    return 1
