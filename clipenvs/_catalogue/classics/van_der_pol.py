"""VanDerPol-v0."""

from ..._dynamics.constraints import PathConstraint
from ..._dynamics.system import System

OPTIMUM = 2.95445  # the problem is Vassiliadis, Sargent and Pantelides's


def van_der_pol(*, dt: float = 0.05, gamma: float = 1.0) -> System:
    """Calm a Van der Pol oscillator for 5 s, without letting its velocity fall below -0.4.

    Action: the force.
    Cost: the squares of the state and the force.
    """
    return System(
        state={"v": (-10, 10), "x": (-10, 10)},
        action={"force": (-0.3, 1)},
        dynamics=lambda x, u: [(1 - x[1] ** 2) * x[0] - x[1] + u[0], x[0]],
        cost=lambda x, u: x @ x + u @ u,
        constraints={"velocity": PathConstraint(lambda x, u: x[0], lower=-0.4, scale=0.4)},
        end_time=5,
        goal="end_time",
        start=[0, 1],
        dt=dt,
        gamma=gamma,
        integrator="rk4",
    )
