"""Obstacles-v0."""

import numpy as np

from ..._dynamics.constraints import EndConstraint, PathConstraint
from ..._dynamics.system import System

OPTIMUM = 0.997041  # PSOPT's example, after Schwartz, asks only for arrival at t = 1

_SPEED, _CENTRES = 2.138, np.array([[0.4, 0.5], [0.8, 1.5]])


def obstacles(*, dt: float = 0.01, gamma: float = 1.0) -> System:
    """Steer to (1.2, 1.6) soonest, round two discs that lie in the way.

    Action: the heading.
    Cost: the time.
    """
    return System(
        state={"x": (-5, 5), "y": (-5, 5)},
        action={"heading": (-np.pi, np.pi)},
        dynamics=lambda x, u: [_SPEED * np.cos(u[0]), _SPEED * np.sin(u[0])],
        cost=lambda x, u: 1,
        boundaries={"finish": lambda x: 1.6 - x[1]},
        goal="finish",
        constraints={
            "clear": PathConstraint(
                lambda x, u: ((x - _CENTRES) ** 2).sum(axis=1), lower=0.1, scale=0.1
            ),
            "on target": EndConstraint(lambda x: x[0], equals=1.2, scale=1.2),
        },
        start=[0, 0],
        dt=dt,
        gamma=gamma,
        horizon=200,
        integrator="rk4",
    )
