"""Brachistochrone-v0."""

from typing import Any

import numpy as np

from ..._dynamics.system import System

OPTIMUM = 1.80155  # dymos gives 1.8016


def brachistochrone(*, dt: float = 0.02, gamma: float = 1.0) -> System:
    """Shape the wire down which a bead slides soonest from (0, 10) to (10, 5), in metres.

    Action: the wire's angle from straight down, in degrees.
    Cost: the time, and the squared miss in height at the end.
    """

    def dynamics(x: Any, u: Any) -> list[Any]:
        speed, angle = x[2], np.radians(u[0])
        return [speed * np.sin(angle), -speed * np.cos(angle), 9.80665 * np.cos(angle)]

    return System(
        state={"x": (-130, 130), "y": (-130, 20), "v": (-50, 50)},
        action={"angle": (0.01, 179.9)},
        dynamics=dynamics,
        cost=lambda x, u: 1,
        terminal_cost=lambda x: (x[1] - 5) ** 2,
        boundaries={"finish": lambda x: 10 - x[0]},
        goal="finish",
        start=[0, 10, 0],
        dt=dt,
        gamma=gamma,
        horizon=250,
        integrator="rk4",
    )
