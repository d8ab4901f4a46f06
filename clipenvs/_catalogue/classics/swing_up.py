"""CartPoleSwingUp-v0."""

from typing import Any

import numpy as np

from ..._dynamics.constraints import EndConstraint, PathConstraint
from ..._dynamics.system import System

OPTIMUM = 58.0434  # dymos, after Kelly, gives 58.8839. There is a local optimum at 58.8883

_CART_MASS, _POLE_MASS, _LENGTH, _GRAVITY = 1.0, 0.3, 0.5, 9.81


def swing_up(*, dt: float = 0.02, gamma: float = 1.0) -> System:
    """Swing a hanging pole upright in 2 s, and park its cart 1 m on, on a track of 2 m each way.

    Action: the force on the cart.
    Cost: its square.
    """

    def dynamics(x: Any, u: Any) -> list[Any]:
        _, theta, x_dot, theta_dot = x
        sin, cos = np.sin(theta), np.cos(theta)
        pull = _POLE_MASS * sin * (_LENGTH * theta_dot**2 + _GRAVITY * cos)
        acceleration = (u[0] + pull) / (_CART_MASS + _POLE_MASS * sin**2)
        return [x_dot, theta_dot, acceleration, -(acceleration * cos + _GRAVITY * sin) / _LENGTH]

    return System(
        state={"x": (-50, 50), "theta": (-99, 99), "x_dot": (-50, 50), "theta_dot": (-99, 99)},
        action={"force": (-20, 20)},
        dynamics=dynamics,
        cost=lambda x, u: u[0] ** 2,
        constraints={
            "track": PathConstraint(lambda x, u: x[0], lower=-2, upper=2, scale=2),
            "parked": EndConstraint(lambda x: x[::2], equals=[1, 0], scale=1),
            "upright": EndConstraint(lambda x: x[1::2], equals=[np.pi, 0], scale=np.pi),
        },
        end_time=2,
        goal="end_time",
        start=[0, 0, 0, 0],
        dt=dt,
        gamma=gamma,
        integrator="rk4",
    )
