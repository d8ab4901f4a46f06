"""HangGlider-v0."""

from typing import Any

import numpy as np

from ..._dynamics.system import System

OPTIMUM = -1252.5  # COPS 3 has a range of about 1248


def hang_glider(*, dt: float = 0.5, gamma: float = 1.0) -> System:
    """Glide as far as possible for 100 m of height, through a thermal at x = 250 m.

    Action: the lift coefficient.
    Cost: minus the range, and a penalty for not ending at the first velocity.
    """

    def dynamics(x: Any, u: Any) -> list[Any]:
        distance, _, vx, vy = x
        r = (distance / 100 - 2.5) ** 2
        climb = vy - 2.5 * (1 - r) * np.exp(-r)  # through the air
        k = 0.0791 * np.hypot(vx, climb)
        lift, drag = k * u[0], k * (0.034 + 0.069662 * u[0] ** 2)
        return [vx, vy, -lift * climb - drag * vx, lift * vx - drag * climb - 9.81]

    return System(
        state={"x": (-3000, 3000), "y": (850, 1200), "vx": (-70, 70), "vy": (-70, 70)},
        action={"lift": (0, 1.4)},
        dynamics=dynamics,
        terminal_cost=lambda x: -x[0] + 10 * ((x[2] - 13.23) ** 2 + (x[3] + 1.288) ** 2),
        boundaries={"finish": lambda x: x[1] - 900},
        goal="finish",
        start=[0, 1000, 13.23, -1.288],
        dt=dt,
        gamma=gamma,
        horizon=400,
        integrator="rk4",
    )
