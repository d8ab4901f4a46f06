"""The cart-pole as a user of JAX or PyTorch would write it.

`xp` is `jax.numpy` or `torch`. A state is a sequence of four arrays: x, x_dot, theta, theta_dot.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .peer_network import Layers, outputs_of

State = Sequence[Any]
Policy = Callable[[State], Any]

DT, GAMMA = 0.02, 0.97
STATE_COST = 0.01  # times the squared state, per unit time
SCALE = (0.16, 1.0, 15 / math.pi, 4.0)
_GRAVITY, _MASS, _POLE_MASS, _HALF_LENGTH, _MAX_FORCE = 9.8, 1.1, 0.1, 0.5, 10.0
_LIMITS = {0: 2.4, 2: math.pi / 15}  # by index in the state


def whole_step(xp: Any, state: State, action: Any) -> State:
    _, x_dot, theta, theta_dot = state
    sin, cos = xp.sin(theta), xp.cos(theta)
    push = (_MAX_FORCE * action + _POLE_MASS * _HALF_LENGTH * theta_dot**2 * sin) / _MASS
    inertia = _HALF_LENGTH * (4 / 3 - _POLE_MASS / _MASS * cos**2)
    theta_acc = (_GRAVITY * sin - cos * push) / inertia
    x_acc = push - _POLE_MASS * _HALF_LENGTH / _MASS * theta_acc * cos
    rates = x_dot, x_acc, theta_dot, theta_acc
    return [value + DT * rate for value, rate in zip(state, rates, strict=True)]


def clipped_step(xp: Any, state: State, action: Any) -> tuple[State, Any, Any]:
    """The next state, the fraction of the step that was taken, and whether it was the last."""
    after = whole_step(xp, state, action)
    fractions = []
    for i, limit in _LIMITS.items():
        is_past = abs(after[i]) >= limit
        change = xp.where(is_past, after[i] - state[i], 1.0)
        fractions.append(xp.where(is_past, (xp.sign(after[i]) * limit - state[i]) / change, 1.0))
    fraction = xp.minimum(*fractions)
    clipped = [old + fraction * (new - old) for old, new in zip(state, after, strict=True)]
    return clipped, fraction, ~_is_inside(after)


def _is_inside(state: State) -> Any:
    cart, pole = (abs(state[i]) < limit for i, limit in _LIMITS.items())
    return cart & pole


def observe(state: State) -> State:
    return [value * factor for value, factor in zip(state, SCALE, strict=True)]


def act(xp: Any, layers: Layers, is_batch_first: bool, state: State) -> Any:
    units = xp.stack(observe(state), int(is_batch_first))
    return outputs_of(xp, layers, is_batch_first, units).reshape(-1)


def mean_cost(xp: Any, scan: Any, policy: Policy, starts: State, horizon: int) -> Any:
    """A trajectory that is about to end waits where it is. So the loop holds no clipping, and all
    the last steps are taken at once after it."""

    def step_cost(state: State) -> Any:
        return STATE_COST * DT * sum(value * value for value in state)

    def advance(carry: tuple[State, Any, Any], discount: Any) -> tuple[State, Any, Any]:
        state, cost, steps = carry
        after = whole_step(xp, state, policy(state))
        goes_on = _is_inside(after)
        cost = cost + xp.where(goes_on, discount * step_cost(state), 0.0)
        state = [xp.where(goes_on, new, old) for new, old in zip(after, state, strict=True)]
        return state, cost, steps + goes_on

    zeros = xp.zeros_like(starts[0])
    state, cost, steps = scan(advance, (list(starts), zeros, zeros), GAMMA ** np.arange(horizon))
    _, fraction, _ = clipped_step(xp, state, policy(state))
    last_cost = GAMMA**steps * (fraction * step_cost(state) + GAMMA**fraction)
    return (cost + xp.where(steps < horizon, last_cost, 0.0)).mean()
