"""The lander's least possible cost. It shares no code with the env, so that it can judge it.

A landing at time T that has burnt F costs 4 F + v**2, with v = v0 + F - g T. At a fixed T that is
convex in the thrusts, under one linear condition, h(T) = 0, in which a thrust counts for less the
later it comes. So the best thrust changes from one limit to the other at most once, with one step
in between. A shorter flight loses less to gravity, which puts the burn last. That leaves one
unknown for all episode lengths together: the moment of ignition.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from clipenvs._checks import Array, number, shaped

_GRAVITY, _FUEL_COST, _MASS = 0.2, 4.0, 2.0
_IGNITIONS_TRIED, _VALLEYS_POLISHED = 20_000, 4


def optimal_cost(state: ArrayLike, dt: float = 1.0) -> float:
    """The least cost from the physical state (h, v, fuel), over all thrusts and episode lengths."""
    h, v, fuel = shaped("state", state, (3,)).tolist()
    h, dt = number("h", h, above=0), number("dt", dt, above=0)
    empty_tank = _FUEL_COST * fuel  # no flight that runs dry costs less

    def cost(ignition: Array) -> Array:
        return np.asarray(np.minimum(_landing_cost(h, v, dt, ignition), empty_tank))

    free_fall_steps = math.ceil(_steps_to_ground(h, v, -_GRAVITY, dt))
    grid = np.linspace(0, free_fall_steps, _IGNITIONS_TRIED + 1)
    costs = cost(grid)
    # Whole steps leave kinks in the curve, so it can have several valleys side by side.
    padded = np.pad(costs, 1, constant_values=np.inf)
    [valleys] = np.nonzero((costs <= padded[:-2]) & (costs <= padded[2:]))
    best = float(costs.min())
    for centre in grid[valleys[np.argsort(costs[valleys])[:_VALLEYS_POLISHED]]]:
        polished = minimize_scalar(
            lambda shift, centre: cost(np.clip(centre + shift, 0, free_fall_steps)),
            args=(centre,),
            bounds=(-grid[1], grid[1]),
            options={"xatol": 1e-11},
        )
        best = min(best, float(polished.fun))
    if best >= empty_tank:
        raise ValueError(
            f"the optimum from h={h:g}, v={v:g} needs fuel to spare, and fuel={fuel:g} is so "
            "little that running dry may be best"
        )
    return best


def _landing_cost(h: float, v: float, dt: float, ignition: Array) -> Array:
    """The cost of coasting for `ignition` steps, then full thrust. Infinite if it never lands."""
    coasting = np.maximum(np.ceil(ignition) - 1, 0)
    throttle = coasting + 1 - ignition  # in the step that holds the ignition
    h_lit, v_lit = _height(h, v, -_GRAVITY, dt, coasting), v - _GRAVITY * dt * coasting
    h_full, v_full = h_lit + v_lit * dt, v_lit + (throttle - _GRAVITY) * dt
    with np.errstate(invalid="ignore", divide="ignore"):
        burning = np.ceil(_steps_to_ground(h_full, v_full, 1 - _GRAVITY, dt)) - 1
        above, below = (_height(h_full, v_full, 1 - _GRAVITY, dt, burning + k) for k in (0, 1))
        lit_steps = np.where(h_full > 0, 1, h_lit / (h_lit - h_full))
        full_steps = np.where(h_full > 0, burning + above / (above - below), 0)
    burnt = (throttle * lit_steps + full_steps) * dt
    impact = v + burnt - _GRAVITY * (coasting + lit_steps + full_steps) * dt
    lands = (h_full <= 0) | ((burning >= 0) & (below <= 0))
    return np.where(lands, _FUEL_COST * burnt + _MASS * impact**2 / 2, np.inf)


def _height(h: Array | float, v: Array | float, a: float, dt: float, steps: Array) -> Array:
    """The height after some Euler steps at constant acceleration."""
    return h + v * dt * steps + a * dt**2 * steps * (steps - 1) / 2


def _steps_to_ground(h: Array | float, v: Array | float, a: float, dt: float) -> Array:
    """The root at which `_height` falls through zero, or NaN."""
    speed = v - a * dt / 2
    return np.asarray((-speed - np.sqrt(speed**2 - 2 * a * h)) / (a * dt))
