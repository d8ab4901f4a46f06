"""Finds the actions that are angles: those whose two bounds are one and the same action."""

import numpy as np

from .._checks import Array
from .physics import Physics

_TURNS = 8  # values of the action that are tried at each state


def angles(physics: Physics, states: Array) -> tuple[bool, ...]:
    """Whether each action matters, and has its whole range as a period of all that reads it.

    It is tried at `states` and not proved, so any way of writing a periodic function counts.
    """
    rng, (low, high) = np.random.default_rng(0), np.array(physics.action_bounds).T
    points = np.hstack([states, rng.uniform(low, high, (len(states), len(low)))])
    readers = [f for f in (*physics.all_rates, physics.constraints.path) if f.outputs]

    def is_angle(action: int) -> bool:
        period = high[action] - low[action]
        rows, column = np.repeat(points, _TURNS, axis=0), states.shape[1] + action
        rows[:, column] = rng.uniform(low[action], high[action], len(rows))
        turned = rows.copy()
        turned[:, column] += period * rng.choice([-1, 1], len(rows))
        here, there = (
            np.vstack([f.on_rows(at) for f in readers]).reshape(-1, _TURNS) for at in (rows, turned)
        )
        is_defined = np.isfinite(here).all(axis=1)
        here, there = here[is_defined], there[is_defined]
        effect, rounding = np.ptp(here, axis=1), 1e-12 * abs(here).max(axis=1)
        seam = abs(here - there).max(axis=1)
        # Loose enough for a pi of five figures.
        return bool((seam <= 1e-3 * effect + rounding).all() and (effect > rounding).any())

    return tuple(map(is_angle, range(len(low))))
