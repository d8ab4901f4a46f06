"""Where episodes may start: inside every barrier, or on a boundary that some action leaves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from .._checks import Array, Mask
from .._compiler.graph import FALSE, TRUE, Program, variables
from .._compiler.to_python import to_python
from .path import Path, Regime
from .physics import Physics

_TRIAL_ACTIONS = 64


def with_departures(physics: Physics, starts: Array) -> Physics:
    """`physics`, told which boundaries all these starts lie on, if some start can leave them."""
    x, heights = variables(starts.shape[1]), list(physics.boundaries.values())
    lies_on = to_python(
        Program(x, [TRUE, *(abs(h(x)[0]) <= physics.hair_of(h, x) for h in heights)])
    )
    are_on = np.all([lies_on(*start)[1:] for start in starts.tolist()], axis=0)
    departing = replace(physics, departures={i: h for i, h in enumerate(heights) if are_on[i]})
    is_of_use = physics.barred(starts).any(axis=0) & ~barred_starts(departing, starts).any(axis=0)
    return departing if is_of_use.any() else physics


def barred_starts(physics: Physics, states: Array) -> Mask:
    """Which of the barriers rules out each state as a start, shape (barriers, count)."""
    barred, departures = physics.barred(states), list(physics.departures)
    if departures:
        doubtful = np.flatnonzero(barred[departures].any(axis=0))
        distinct, which = np.unique(states[doubtful], axis=0, return_inverse=True)
        can_leave = np.array(list(map(_leaving_test(physics), distinct.tolist())), dtype=np.bool_)
        barred[np.array(departures)[:, None], doubtful[can_leave[which.ravel()]]] = False
    return barred


@lru_cache(maxsize=64)
def _leaving_test(physics: Physics) -> Callable[[Sequence[float]], bool]:
    """Whether a state is on the departures, not past them, and one trial action leaves them all."""
    x, u = variables(len(physics.magnitudes)), variables(len(physics.action_bounds))
    above_level = Path(physics, x, u, Regime.at(physics, x)).boundary_heights(x)
    is_past, stays = FALSE, FALSE
    for index, height in physics.departures.items():
        is_past |= ~(height(x)[0] >= -physics.hair_of(height, x))
        stays |= ~(above_level[index] > 0)
    run: Callable[..., Any] = to_python(Program([*x, *u], [is_past, stays]))
    actions = _trial_actions(physics).tolist()

    def can_leave(state: Sequence[float]) -> bool:
        verdicts = (run(*state, *action) for action in actions)
        return next((not is_past for is_past, stays in verdicts if is_past or not stays), False)

    return can_leave


def _trial_actions(physics: Physics) -> Array:
    """The middle of the action box, its two far corners, and points on its faces and inside it."""
    low, high = np.array(physics.action_bounds).T
    shares = np.random.default_rng(0).uniform(-0.25, 1.25, (_TRIAL_ACTIONS, len(low))).clip(0, 1)
    shares[:3] = [[0.5], [1.0], [0.0]]
    return np.asarray(low + shares * (high - low))
