"""MinimumTimeMountainCar-v0."""

import numpy as np

from ..._dynamics.system import System

OPTIMUM = 102.383  # push right, left from t = 15, and right from t = 53. dymos gives 102.479


def mountain_car(*, dt: float = 1.0, gamma: float = 1.0) -> System:
    """Rock a weak car out of a valley soonest, in continuous time.

    Action: the push.
    Cost: the time, and a penalty for being left of x = -1.2.
    """
    return System(
        state={"x": (-160, 1), "v": (-0.6, 0.6)},
        action={"push": (-1, 1)},
        dynamics=lambda x, u: [x[1], 0.001 * u[0] - 0.0025 * np.cos(3 * x[0])],
        cost=lambda x, u: 1 + 1000 * np.maximum(-1.2 - x[0], 0) ** 2,
        boundaries={"summit": lambda x: 0.5 - x[0]},
        goal="summit",
        start=[-0.5, 0],
        dt=dt,
        gamma=gamma,
        horizon=500,
        integrator="rk4",
    )
