"""VerticalLander-v0."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._checks import number
from .._dynamics.parameters import ValueOrRange, value_or_range
from .._dynamics.system import DrawnSystem, System
from .constants import Constants
from .scenes.lander import draw_lander

_START_HEIGHT, _START_SPEED = 100.0, 10.0


def lander(
    *,
    dt: float = 1.0,
    gamma: float = 1.0,
    gravity: ValueOrRange = 0.2,
    mass: ValueOrRange = 2.0,
    fuel_cost: ValueOrRange = 4.0,
    start_fuel: ValueOrRange = 30.0,
) -> System:
    """Land a spacecraft gently, on little fuel.

    State: height h, velocity v, fuel. Observed times 1/100, 1/10, 1/50.
    Action: thrust from 0 to 1, which is both the upward acceleration and the rate of burn.
    Cost: `fuel_cost` per unit of fuel. At the end, `mass * v**2 / 2 + mass * gravity * h`.
    Start: h in (0, 100), v in (-10, 10), `start_fuel` in the tank.
    End: on the ground, or out of fuel.

    Unclipped, the lander ends underground, where its potential energy is negative. Its cost can
    then read lower than the true optimum, so score every policy on the clipped env.
    """
    dt = number("dt", dt, above=0)
    constants = Constants(
        gravity=value_or_range("gravity", gravity, above=0),
        mass=value_or_range("mass", mass, above=0),
        fuel_cost=value_or_range("fuel_cost", fuel_cost, at_least=0),
        start_fuel=value_or_range("start_fuel", start_fuel, above=0),
    )

    def energy(x: Any, p: Any) -> Any:
        c = constants(p)
        return c.mass * x[1] ** 2 / 2 + c.mass * c.gravity * x[0]

    def start(rng: np.random.Generator, count: int, p: Any) -> Any:
        flight = rng.uniform([0, -_START_SPEED], [_START_HEIGHT, _START_SPEED], (count, 2))
        return np.column_stack([flight, p["start_fuel"]])

    # No flight outdoes burning everything at once and then falling. The dt terms cover overshoot.
    least, most = constants.least, constants.most
    climb = _START_SPEED + most.start_fuel + dt
    ceiling = _START_HEIGHT + climb**2 / (2 * least.gravity) + climb * dt
    fall = math.sqrt(_START_SPEED**2 + 2 * most.gravity * ceiling) + 2 * most.gravity * dt
    box = [0, -_START_SPEED, most.start_fuel], [_START_HEIGHT, _START_SPEED, most.start_fuel]

    return DrawnSystem(
        state={"h": (-fall * dt, ceiling), "v": (-fall, climb), "fuel": (-dt, most.start_fuel)},
        scale=(1 / 100, 1 / 10, 1 / 50),
        action={"thrust": (0, 1)},
        parameters=constants.parameters,
        dynamics=lambda x, u, p: [x[1], u[0] - constants(p).gravity, -u[0]],
        cost=lambda x, u, p: constants(p).fuel_cost * u[0],
        terminal_cost=energy,
        boundaries={"ground": lambda x: x[0], "fuel": lambda x: x[2]},
        start=start if "start_fuel" in constants.parameters else box,
        dt=dt,
        gamma=gamma,
        _scene=partial(draw_lander, start_height=_START_HEIGHT, start_fuel=most.start_fuel),
    )
