"""DurationCartPole-v0."""

import math
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np

from .._checks import choice, number
from .._dynamics.parameters import ValueOrRange, value_or_range
from .._dynamics.system import DrawnSystem, System
from .constants import Constants
from .scenes.cartpole import draw_cartpole


def cartpole(
    *,
    dt: float = 0.02,
    gamma: float = 0.97,
    reward: Literal["failure", "survival"] = "failure",
    gravity: ValueOrRange = 9.8,
    cart_mass: ValueOrRange = 1.0,
    pole_mass: ValueOrRange = 0.1,
    half_length: ValueOrRange = 0.5,
    max_force: ValueOrRange = 10.0,
    x_limit: ValueOrRange = 2.4,
    theta_limit: ValueOrRange = math.pi / 15,
) -> System:
    """Balance a pole on a cart, knowing only how long it stayed up.

    State: x, x_dot, theta, theta_dot. Observed times 0.16, 1, 15/pi, 4.
    Action: a force on the cart, up to `max_force` either way.
    Cost: with `reward="failure"`, 1 at the end, so that J = gamma**duration. With "survival",
        -1 per step survived, so that the return is the duration.
    Start: at rest, anywhere within the limits. Some near the track's ends may be beyond any policy.
    End: at `x_limit` or `theta_limit`, either way. Truncated after 300 steps.

    The equations are those of Gymnasium's `CartPole-v1`, with Euler steps. Unclipped, the duration
    is a whole number, and the gradient of either return is exactly zero.
    """
    choice("reward", reward, ("failure", "survival"))
    dt = number("dt", dt, above=0)
    constants = Constants(
        gravity=value_or_range("gravity", gravity, at_least=0),
        cart_mass=value_or_range("cart_mass", cart_mass, above=0),
        pole_mass=value_or_range("pole_mass", pole_mass, above=0),
        half_length=value_or_range("half_length", half_length, above=0),
        max_force=value_or_range("max_force", max_force, above=0),
        x_limit=value_or_range("x_limit", x_limit, above=0),
        theta_limit=value_or_range("theta_limit", theta_limit, above=0),
    )
    most = constants.most

    def dynamics(x: Any, u: Any, p: Any) -> list[Any]:
        c = constants(p)
        force = u[0] * (c.max_force / most.max_force)
        x_acc, theta_acc = _accelerations(c, x[3], np.sin(x[2]), np.cos(x[2]), force)
        return [x[1], x_acc, x[3], theta_acc]

    def within_limits(rng: np.random.Generator, count: int, p: Any) -> Any:
        c, starts = constants(p), np.zeros((count, 4))
        starts[:, 0] = rng.uniform(-1, 1, count) * c.x_limit
        starts[:, 2] = rng.uniform(-1, 1, count) * c.theta_limit
        return starts

    box = [-most.x_limit, 0, -most.theta_limit, 0], [most.x_limit, 0, most.theta_limit, 0]
    return DrawnSystem(
        state={name: (-limit, limit) for name, limit in _reach(constants, dt).items()},
        scale=(0.16, 1, 15 / math.pi, 4),
        action={"force": (-most.max_force, most.max_force)},
        parameters=constants.parameters,
        dynamics=dynamics,
        cost=lambda x, u: -1 / dt if reward == "survival" else 0,
        terminal_cost=lambda x: 1 if reward == "failure" else 0,
        boundaries={
            "pole_right": lambda x, p: constants(p).theta_limit - x[2],
            "pole_left": lambda x, p: constants(p).theta_limit + x[2],
            "cart_right": lambda x, p: constants(p).x_limit - x[0],
            "cart_left": lambda x, p: constants(p).x_limit + x[0],
        },
        start=within_limits if constants.parameters.keys() & {"x_limit", "theta_limit"} else box,
        dt=dt,
        gamma=gamma,
        horizon=300,
        _scene=partial(draw_cartpole, x_limit=most.x_limit, theta_limit=most.theta_limit),
    )


def _accelerations(c: Any, theta_dot: Any, sin: Any, cos: Any, force: Any) -> tuple[Any, Any]:
    mass = c.cart_mass + c.pole_mass
    push = (force + c.pole_mass * c.half_length * theta_dot**2 * sin) / mass
    inertia = c.half_length * (4 / 3 - c.pole_mass * cos**2 / mass)
    theta_acc = (c.gravity * sin - cos * push) / inertia
    return push - c.pole_mass * c.half_length * theta_acc * cos / mass, theta_acc


def _reach(constants: Constants, dt: float) -> dict[str, float]:
    """How far each state variable can go, at the worst corner of any ranges.

    A step that stays within the limits moves less than their width. After the last such step come
    two more changes of speed, each largest with sin = 1 and cos = -1.
    """
    found = []
    for corner in product(*constants.parameters.values()):
        c = constants(dict(zip(constants.parameters, corner, strict=True)))
        speed, spin = 2 * c.x_limit / dt, 2 * c.theta_limit / dt
        for _ in range(2):
            x_acc, theta_acc = _accelerations(c, spin, 1, -1, c.max_force)
            speed, spin = speed + x_acc * dt, spin + theta_acc * dt
        found.append([c.x_limit + speed * dt, speed, c.theta_limit + spin * dt, spin])
    return dict(zip(["x", "x_dot", "theta", "theta_dot"], np.max(found, axis=0), strict=True))
