"""GoddardRocket-v0."""

from typing import Any

import numpy as np

from ..._dynamics.surfaces import Switch
from ..._dynamics.system import System

OPTIMUM = -0.0128369  # COPS 3 gives -0.01283


def goddard_rocket(*, dt: float = 0.002, gamma: float = 1.0) -> System:
    """Fly a rocket as high as its fuel allows, through air that thins with height.

    Its units are the Earth's radius, the gravity at the surface and the mass at launch.

    Action: the thrust, until the fuel is gone at m = 0.6. Under 1 it does not lift off.
    Cost: minus the height gained at the apogee.
    """

    def motion(x: Any, thrust: Any) -> list[Any]:
        h, v, m = x
        drag = 310 * v**2 * np.exp(-500 * (h - 1))
        return [v, (thrust - drag) / m - 1 / h**2, -2 * thrust]

    return System(
        state={"h": (0.99, 1.02), "v": (-0.01, 0.2), "m": (0.5, 1)},
        action={"thrust": (0, 3.5)},
        dynamics=lambda x, u: motion(x, u[0]),
        surfaces={"burnout": Switch(lambda x: x[2] - 0.6, dynamics=lambda x, u: motion(x, 0))},
        terminal_cost=lambda x: 1 - x[0],
        boundaries={"apogee": lambda x: x[1]},
        goal="apogee",
        start=[1, 0, 1],
        dt=dt,
        gamma=gamma,
        horizon=250,
        integrator="rk4",
    )
