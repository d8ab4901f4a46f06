"""VerticalLander-v0."""

import math
from functools import partial

from .._checks import number
from .._dynamics.system import DrawnSystem, System
from .scenes.lander import draw_lander

_START_HEIGHT, _START_SPEED = 100.0, 10.0


def lander(
    *,
    dt: float = 1.0,
    gamma: float = 1.0,
    gravity: float = 0.2,
    mass: float = 2.0,
    fuel_cost: float = 4.0,
    start_fuel: float = 30.0,
) -> System:
    """Land a spacecraft gently, on little fuel.

    State: height h, velocity v, fuel. Observed times 1/100, 1/10, 1/50.
    Action: thrust from 0 to 1, which is both the upward acceleration and the rate of burn.
    Cost: `fuel_cost` per unit of fuel. At the end, the kinetic and potential energy.
    Start: h in (0, 100), v in (-10, 10), `start_fuel` in the tank.
    End: on the ground, or out of fuel.
    """
    dt = number("dt", dt, above=0)
    gravity = number("gravity", gravity, above=0)
    mass = number("mass", mass, above=0)
    fuel_cost = number("fuel_cost", fuel_cost, at_least=0)
    start_fuel = number("start_fuel", start_fuel, above=0)

    # No flight outdoes burning everything at once and then falling. The dt terms cover overshoot.
    climb = _START_SPEED + start_fuel + dt
    ceiling = _START_HEIGHT + climb**2 / (2 * gravity) + climb * dt
    fall = math.sqrt(_START_SPEED**2 + 2 * gravity * ceiling) + 2 * gravity * dt

    return DrawnSystem(
        state={"h": (-fall * dt, ceiling), "v": (-fall, climb), "fuel": (-dt, start_fuel)},
        scale=(1 / 100, 1 / 10, 1 / 50),
        action={"thrust": (0, 1)},
        dynamics=lambda x, u: [x[1], u[0] - gravity, -u[0]],
        cost=lambda x, u: fuel_cost * u[0],
        terminal_cost=lambda x: mass * x[1] ** 2 / 2 + mass * gravity * x[0],
        boundaries={"ground": lambda x: x[0], "fuel": lambda x: x[2]},
        start=([0, -_START_SPEED, start_fuel], [_START_HEIGHT, _START_SPEED, start_fuel]),
        dt=dt,
        gamma=gamma,
        _scene=partial(draw_lander, start_height=_START_HEIGHT, start_fuel=start_fuel),
    )
