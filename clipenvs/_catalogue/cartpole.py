"""DurationCartPole-v0."""

import math
from functools import partial
from typing import Any, Literal

import numpy as np

from .._checks import choice, number
from .._dynamics.system import DrawnSystem, System
from .scenes.cartpole import draw_cartpole


def cartpole(
    *,
    dt: float = 0.02,
    gamma: float = 0.97,
    reward: Literal["failure", "survival"] = "failure",
    gravity: float = 9.8,
    cart_mass: float = 1.0,
    pole_mass: float = 0.1,
    half_length: float = 0.5,
    max_force: float = 10.0,
    x_limit: float = 2.4,
    theta_limit: float = math.pi / 15,
) -> System:
    """Balance a pole on a cart, knowing only how long it stayed up.

    State: x, x_dot, theta, theta_dot. Observed times 0.16, 1, 15/pi, 4.
    Action: a force on the cart, up to `max_force` either way.
    Cost: with `reward="failure"`, 1 at the end, so that J = gamma**duration. With "survival",
        -1 per step survived, so that the return is the duration.
    Start: at rest, anywhere within the limits.
    End: at `x_limit` or `theta_limit`, either way. Truncated after 300 steps.
    """
    choice("reward", reward, ("failure", "survival"))
    dt = number("dt", dt, above=0)
    gravity = number("gravity", gravity, at_least=0)
    pole_mass = number("pole_mass", pole_mass, above=0)
    mass = number("cart_mass", cart_mass, above=0) + pole_mass
    half_length = number("half_length", half_length, above=0)
    max_force = number("max_force", max_force, above=0)
    x_limit = number("x_limit", x_limit, above=0)
    theta_limit = number("theta_limit", theta_limit, above=0)

    def accelerations(theta_dot: Any, sin: Any, cos: Any, force: Any) -> tuple[Any, Any]:
        push = (force + pole_mass * half_length * theta_dot**2 * sin) / mass
        inertia = half_length * (4 / 3 - pole_mass * cos**2 / mass)
        theta_acc = (gravity * sin - cos * push) / inertia
        return push - pole_mass * half_length * theta_acc * cos / mass, theta_acc

    def dynamics(x: Any, u: Any) -> list[Any]:
        x_acc, theta_acc = accelerations(x[3], np.sin(x[2]), np.cos(x[2]), u[0])
        return [x[1], x_acc, x[3], theta_acc]

    # A step that stays within the limits moves less than their width. After the last such step
    # come two more changes of speed, each largest with sin = 1 and cos = -1.
    speed, spin = 2 * x_limit / dt, 2 * theta_limit / dt
    for _ in range(2):
        x_acc, theta_acc = accelerations(spin, 1, -1, max_force)
        speed, spin = speed + x_acc * dt, spin + theta_acc * dt
    limits = {
        "x": x_limit + speed * dt,
        "x_dot": speed,
        "theta": theta_limit + spin * dt,
        "theta_dot": spin,
    }

    return DrawnSystem(
        state={name: (-limit, limit) for name, limit in limits.items()},
        scale=(0.16, 1, 15 / math.pi, 4),
        action={"force": (-max_force, max_force)},
        dynamics=dynamics,
        cost=lambda x, u: -1 / dt if reward == "survival" else 0,
        terminal_cost=lambda x: 1 if reward == "failure" else 0,
        boundaries={
            "pole_right": lambda x: theta_limit - x[2],
            "pole_left": lambda x: theta_limit + x[2],
            "cart_right": lambda x: x_limit - x[0],
            "cart_left": lambda x: x_limit + x[0],
        },
        start=([-x_limit, 0, -theta_limit, 0], [x_limit, 0, theta_limit, 0]),
        dt=dt,
        gamma=gamma,
        horizon=300,
        _scene=partial(draw_cartpole, x_limit=x_limit, theta_limit=theta_limit),
    )
