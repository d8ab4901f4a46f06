"""Ledge-v0."""

from ..._dynamics.system import System

OPTIMUM = -2.548  # the expected cost, by dynamic programming on a grid


def ledge(*, dt: float = 0.1, gamma: float = 1.0) -> System:
    """Stay near an edge at x = 1 for 50 steps, where the view is best, without being blown off.

    Action: the velocity, to which gusts add.
    Cost: minus x, plus a tenth of the squared action. A fall costs 5.
    """
    return System(
        state={"x": (-12, 2)},
        action={"velocity": (-1, 1)},
        dynamics=lambda x, u: [u[0]],
        noise=lambda x, u: [0.3],
        cost=lambda x, u: 0.1 * u[0] ** 2 - x[0],
        terminal_cost=lambda x: 5,
        boundaries={"edge": lambda x: 1 - x[0]},
        start=[0],
        dt=dt,
        gamma=gamma,
        horizon=50,
    )
