"""TwoLinkArm-v0."""

from typing import Any

import numpy as np

from ..._dynamics.constraints import EndConstraint
from ..._dynamics.system import System

OPTIMUM = 2.98228  # the problem is Luus's, for which PSOPT gives 2.98866


def two_link_arm(*, dt: float = 0.05, gamma: float = 1.0) -> System:
    """Turn an arm of two links by 0.522 rad soonest, from rest to rest, in 1 to 5 s.

    The upper link first backs away, so no boundary can mark the end, and the end time is free.

    Action: the torques at the shoulder and the elbow, and the pace.
    Cost: the time.
    """

    def dynamics(x: Any, u: Any) -> list[Any]:
        upper, fore, elbow, _ = x
        sin, coupling = np.sin(elbow), 1.5 * np.cos(elbow)
        # The torque on each link, and then the inverse of the 2 by 2 inertia.
        on_upper, on_fore = u[0] - u[1] + 1.5 * sin * fore**2, u[1] - 1.5 * sin * upper**2
        determinant = 28 / 9 - coupling**2
        return [
            (4 / 3 * on_upper - coupling * on_fore) / determinant,
            (7 / 3 * on_fore - coupling * on_upper) / determinant,
            fore - upper,
            upper,
        ]

    return System(
        state={
            "upper_rate": (-20, 20),
            "fore_rate": (-20, 20),
            "elbow": (-99, 99),
            "shoulder": (-99, 99),
        },
        action={"shoulder": (-1, 1), "elbow": (-1, 1)},
        dynamics=dynamics,
        cost=lambda x, u: 1,
        boundaries={"whirling": lambda x: 100 - x[:2] @ x[:2]},
        constraints={
            "at rest": EndConstraint(lambda x: x[:2], equals=0, scale=0.5),
            "pose": EndConstraint(lambda x: x[2:], equals=[0.5, 0.522], scale=[0.5, 0.522]),
        },
        end_time=(1, 5),
        goal="end_time",
        start=[0, 0, 0.5, 0],
        dt=dt,
        gamma=gamma,
        integrator="rk4",
    )
