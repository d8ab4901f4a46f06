"""ContainerCrane-v0."""

from typing import Any

from ..._dynamics.constraints import EndConstraint, PathConstraint
from ..._dynamics.system import System

OPTIMUM = 0.0375230  # the problem is Augustin and Maurer's, for which Betts gives 0.0375195


def container_crane(*, dt: float = 0.1, gamma: float = 1.0) -> System:
    """Move a container 10 m along and 8 m up in 9 s, within the speeds of the trolley and hoist.

    Action: the drives of the trolley and the hoist.
    Cost: half the squares of the sway and its rate, and a hundredth as much for the drives.
    """

    def dynamics(x: Any, u: Any) -> list[Any]:
        _, rope, sway, x_dot, rope_dot, sway_dot = x
        swing = -(u[0] + 27.0756 * sway + 2 * rope_dot * sway_dot) / rope
        return [x_dot, rope_dot, sway_dot, u[0] + 17.2656 * sway, u[1], swing]

    return System(
        state={
            "x": (-150, 150),
            "rope": (0, 50),
            "sway": (-30, 30),
            "x_dot": (-99, 99),
            "rope_dot": (-10, 10),
            "sway_dot": (-200, 200),
        },
        action={"trolley": (-2.83374, 2.83374), "hoist": (-0.80865, 0.71265)},
        dynamics=dynamics,
        cost=lambda x, u: (x[2] ** 2 + x[5] ** 2 + 0.01 * (u @ u)) / 2,
        boundaries={"wound_in": lambda x: x[1] - 1},
        constraints={
            "trolley speed": PathConstraint(lambda x, u: x[3], lower=-2.5, upper=2.5, scale=2.5),
            "hoist speed": PathConstraint(lambda x, u: x[4], lower=-1, upper=1, scale=1),
            "place": EndConstraint(lambda x: x[:2], equals=[10, 14], scale=[10, 8]),
            "velocity": EndConstraint(lambda x: x[3:5], equals=[2.5, 0], scale=[2.5, 1]),
            "no sway": EndConstraint(lambda x: x[2::3], equals=0, scale=0.1),
        },
        end_time=9,
        goal="end_time",
        start=[0, 22, 0, 0, -1, 0],
        dt=dt,
        gamma=gamma,
        integrator="rk4",
    )
