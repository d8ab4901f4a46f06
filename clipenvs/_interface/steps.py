"""A model as a compiled loop sees it: a step on a block of lanes, and p' times its Jacobian."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._compiler.loops import (
    LANES,
    ZIGGURAT,
    Lanes,
    Rows,
    as_floats,
    call,
    compiled,
    standard_normal,
)
from .._compiler.native.to_llvm import SUCCESS


class Layout(NamedTuple):
    """The first row of each part of a step. The caller fills in three, and the model the rest.

    A lane that is not live stays where it is, with no reward, fraction or derivative.

    A state is the n rows that are observed, and then any hidden ones: a System's parameters, and a
    counter from which its noise is drawn. No network reads those, and nothing is differentiated by
    them. They come with a start, and all `action` rows of `next_state` go on to the next step.
    """

    state: int
    action: int
    live: int  # 1 or 0
    draws: int  # of noise
    next_state: int
    reward: int
    fraction: int
    goes_on: int  # 1 if the lane is live and met no boundary, else 0
    boundary: int  # the index of the one that it met, or -1
    memo: int  # what the model keeps for `pull_back`
    size: int

    @classmethod
    def of(cls, n: int, m: int, outputs: int, hidden: int = 0, draws: int = 0) -> "Layout":
        """For a model whose `forward` fills in this many rows."""
        size = n + hidden
        return cls(*accumulate([0, size, m, 1, draws, size, 1, 1, 1, 1, outputs - size - 4]))


class Stepper(NamedTuple):
    """An address of machine code keeps it loaded. A callback lasts as long as its `Problem`."""

    forward: int  # a C function (inputs, outputs) -> SUCCESS
    backward: int  # (step, cotangents, result), or 0 where the memo is the Jacobian itself
    n: int
    m: int
    scale: Array  # the observation is the state times this
    at: Layout
    work: int  # about how many operations a step and its `pull_back` take
    goals: NDArray[np.int64] = np.empty(0, np.int64)  # the boundaries that episodes should reach
    height: int = 0  # (state, result), where there are goals
    ziggurat: Array = ZIGGURAT
    foresee: int = 0  # (first step, second, last), where slopes cost less if found together
    heed: int = 0  # (), where the model is in Python: see `may_go_on`


@compiled
def take_step(model: Stepper, step: Rows) -> bool:
    """False if the model raised an error, which its `Problem.running` then raises."""
    _draw_noise(model, step)
    succeeded: bool = call(model.forward, step, step + model.at.next_state) == SUCCESS
    return succeeded


@compiled
def _draw_noise(model: Stepper, step: Rows) -> None:
    counters, draws = as_floats(step + (model.at.action - 1)), as_floats(step + model.at.draws)
    for k in range((model.at.next_state - model.at.draws) * LANES):
        draws[k] = standard_normal(model.ziggurat, int(counters[k % LANES]) + k // LANES)


@compiled
def goal_height(model: Stepper, state: Rows, result: Rows) -> Lanes:
    """How far `state` is from the nearest goal. `result + 1` is left with its slope by the obs."""
    call(model.height, state, result)
    return result[0]


@compiled
def foresee_pull_backs(model: Stepper, first: Rows, second: Rows, last: Rows) -> None:
    """Tell the model that `pull_back` will go through these evenly spaced steps, from the last."""
    if model.foresee:
        call(model.foresee, first, second, last)


@compiled
def may_go_on(model: Stepper) -> bool:
    """False once a model in Python, or a signal's handler, has raised. Asking lets handlers run."""
    if model.heed:
        succeeded: bool = call(model.heed, 0, 0, 0) == SUCCESS
        return succeeded
    return True


@compiled
def pull_back(
    model: Stepper, step: Rows, cost_weight: Lanes, discount: Lanes, on_next: Rows, q: Rows
) -> None:
    """q = the derivative of `cost_weight * cost + on_next . next_obs` by (obs, action).

    `on_next` must have a row to spare. A model whose observation does not show all its state
    carries the rest of the costate back by itself, times `discount`.
    """
    n, width = model.n, model.n + model.m
    if model.backward:
        on_next[n], q[0] = -cost_weight, discount
        call(model.backward, step, on_next, q)
        return
    jacobian = step + model.at.memo  # of (next_obs, reward) by (obs, action), row after row
    for column in range(width):
        total = -cost_weight * jacobian[n * width + column]
        for row in range(n):
            total += jacobian[row * width + column] * on_next[row]
        q[column] = total
