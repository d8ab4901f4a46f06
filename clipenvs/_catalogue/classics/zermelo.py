"""Zermelo-v0."""

import numpy as np

from ..._dynamics.system import System

OPTIMUM = 5.21558  # to the origin itself, Betts gives 5.26493, as quoted in opty


def zermelo(*, dt: float = 0.05, gamma: float = 1.0) -> System:
    """Steer a boat to within 0.05 of the origin soonest, through a current that grows with y.

    Action: the heading. The best one passes through pi.
    Cost: the time.
    """
    return System(
        state={"x": (-120, 120), "y": (-15, 15)},
        action={"heading": (-np.pi, np.pi)},
        dynamics=lambda x, u: [np.cos(u[0]) - x[1], np.sin(u[0])],
        cost=lambda x, u: 1,
        boundaries={"port": lambda x: np.hypot(x[0], x[1]) - 0.05},
        goal="port",
        start=[3.5, -1.8],
        dt=dt,
        gamma=gamma,
        horizon=250,
        integrator="rk4",
    )
