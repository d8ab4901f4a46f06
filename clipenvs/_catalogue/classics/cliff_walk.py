"""CliffWalk-v0."""

import numpy as np

from ..._dynamics.system import System

OPTIMUM = 6.595  # the expected cost, by dynamic programming on a grid


def cliff_walk(*, dt: float = 0.1, gamma: float = 1.0) -> System:
    """Walk home to x = 3 in a crosswind. The going is easiest by the cliff, which is at y = 0.

    Action: the heading, at unit speed.
    Cost: 1 + 2 y per unit time. A fall costs 10.
    """
    return System(
        state={"x": (-1, 4), "y": (-1, 14)},
        action={"heading": (-1.5, 1.5)},
        dynamics=lambda x, u: [np.cos(u[0]), np.sin(u[0])],
        noise=lambda x, u: [0, 0.3],
        cost=lambda x, u: 1 + 2 * x[1],
        terminal_cost={"cliff": lambda x: 10},
        boundaries={"home": lambda x: 3 - x[0], "cliff": lambda x: x[1]},
        goal="home",
        start=[0, 0.8],
        dt=dt,
        gamma=gamma,
        horizon=60,
    )
