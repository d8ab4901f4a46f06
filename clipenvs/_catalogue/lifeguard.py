"""Lifeguard-v0."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._checks import number
from .._dynamics.surfaces import Switch
from .._dynamics.system import DrawnSystem, System
from .scenes.lifeguard import draw_lifeguard

_MAX_HEADING = 1.4


def lifeguard(
    *,
    dt: float = 0.5,
    gamma: float = 1.0,
    sand_speed: float = 5.0,
    water_speed: float = 1.5,
    sand_width: float = 20.0,
    water_width: float = 20.0,
    goal_x: float = 40.0,
    last_swim: float = 2.0,
    start_spread: float = 5.0,
) -> System:
    """Reach a swimmer across sand and then slower water, in the least time.

    State: x along the shore, y out to sea. Observed times 1/20.
    Action: a heading of up to 1.4 rad either side of straight out to sea.
    Cost: 1 per unit time. At the end, the time to swim straight to the goal, which is at
        `goal_x` and `water_width` past the shore. So with clipping and `gamma=1` the cost is the
        time of a real path to the goal, and Snell's law gives the least.
    Start: y = 0, and x within `start_spread` of 0.
    Surface: the speed switches at the shore, y = `sand_width`.
    End: on a line `last_swim` short of the goal. At 0 the cost has a kink at its minimum.
    """
    dt = number("dt", dt, above=0)
    sand_speed = number("sand_speed", sand_speed, above=0)
    water_speed = number("water_speed", water_speed, above=0)
    shore = number("sand_width", sand_width, above=0)
    last_swim = number("last_swim", last_swim, at_least=0)
    goal_y = shore + number("water_width, which includes last_swim,", water_width, above=last_swim)
    finish = goal_y - last_swim
    goal_x = number("goal_x", goal_x)
    start_spread = number("start_spread", start_spread, at_least=0)
    reach = finish + 2 * max(sand_speed, water_speed) * dt
    sideways = start_spread + reach * math.tan(_MAX_HEADING)

    def moving(speed: float, x: Any, u: Any) -> list[Any]:
        return [speed * np.sin(u[0]), speed * np.cos(u[0])]

    return DrawnSystem(
        state={"x": (-sideways, sideways), "y": (0, reach)},
        scale=(1 / 20, 1 / 20),
        action={"heading": (-_MAX_HEADING, _MAX_HEADING)},
        dynamics=partial(moving, sand_speed),
        surfaces={"shore": Switch(lambda x: shore - x[1], dynamics=partial(moving, water_speed))},
        cost=lambda x, u: 1,
        terminal_cost=lambda x: np.hypot(x[0] - goal_x, x[1] - goal_y) / water_speed,
        boundaries={"finish": lambda x: finish - x[1]},
        start=([-start_spread, 0], [start_spread, 0]),
        dt=dt,
        gamma=gamma,
        _scene=partial(
            draw_lifeguard, shore=shore, finish=finish, goal=(goal_x, goal_y), spread=start_spread
        ),
    )
