"""ShuttleHeating-v0."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._dynamics.constraints import EndConstraint, PathConstraint
from ..._dynamics.system import System
from .shuttle_reentry import shuttle_reentry

OPTIMUM = -30.6061  # the problem is Betts's


def shuttle_heating(*, dt: float = 10.0, gamma: float = 1.0) -> System:
    """`ShuttleReentry-v0` with its end conditions as constraints, and a limit on the heating.

    Action: the angles of attack and of bank, in degrees.
    Cost: minus the latitude in degrees.
    """

    def heating(x: Any, u: Any) -> Any:
        """Of the wing's leading edge, in BTU per square foot and second."""
        a, root_of_density = u[0], 0.002378**0.5 * np.exp(-x[0] / 47600)
        shape = 1.0672181 + a * (-1.9213774e-2 + a * (2.1286289e-4 - a * 1.0117249e-6))
        return 17700 * shape * root_of_density * (abs(x[2]) / 1e4) ** 3.07

    return replace(
        shuttle_reentry(dt=dt, gamma=gamma),
        terminal_cost=lambda x: -np.degrees(x[1]),
        constraints={
            "heating": PathConstraint(heating, upper=70, scale=70),
            "height": EndConstraint(lambda x: x[0], equals=80000, scale=80000),
            "path angle": EndConstraint(lambda x: np.degrees(x[3]), equals=-5, scale=5),
        },
        horizon=400,
    )
