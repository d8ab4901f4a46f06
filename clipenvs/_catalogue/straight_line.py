"""StraightLine-v0."""

import math
from functools import partial

import numpy as np

from .._checks import number
from .._dynamics.system import DrawnSystem, System
from .scenes.straight_line import draw_straight_line

_MAX_HEADING = 1.2


def straight_line(
    *,
    dt: float = 1.0,
    gamma: float = 1.0,
    y_weight: float = 0.0,
    speed: float = 1.0,
    wall: float = 10.0,
) -> System:
    """Reach a wall in the least time: the smallest problem that shows why clipping matters.

    State: x, y. Observed times 1/10.
    Action: a heading of up to 1.2 rad either side of the wall's normal.
    Cost: 1 per unit time. At the end, `y_weight * y`.
    Start: the origin.
    End: at y = `wall`.

    At a fixed heading the cost is `10 / cos(heading) + 10 * y_weight`. Unclipped, its gradient is
    zero with `y_weight=0`, and has the wrong sign with `y_weight=1`.
    """
    dt = number("dt", dt, above=0)
    y_weight = number("y_weight", y_weight)
    speed = number("speed", speed, above=0)
    wall = number("wall", wall, above=0)
    reach = wall + 2 * speed * dt
    sideways = reach * math.tan(_MAX_HEADING)

    return DrawnSystem(
        state={"x": (-sideways, sideways), "y": (0, reach)},
        scale=(1 / 10, 1 / 10),
        action={"heading": (-_MAX_HEADING, _MAX_HEADING)},
        dynamics=lambda x, u: [speed * np.sin(u[0]), speed * np.cos(u[0])],
        cost=lambda x, u: 1,
        terminal_cost=lambda x: y_weight * x[1],
        boundaries={"wall": lambda x: wall - x[1]},
        start=([0, 0], [0, 0]),
        dt=dt,
        gamma=gamma,
        _scene=partial(draw_straight_line, wall=wall),
    )
