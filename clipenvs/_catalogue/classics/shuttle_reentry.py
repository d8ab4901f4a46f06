"""ShuttleReentry-v0."""

from typing import Any

import numpy as np

from ..._dynamics.system import System

OPTIMUM = -34.1426  # Betts and dymos give a latitude of 34.1412 degrees


def shuttle_reentry(*, dt: float = 5.0, gamma: float = 1.0) -> System:
    """Bring the space shuttle down as far north as possible, in feet, seconds and radians.

    Action: the angles of attack and of bank, in degrees.
    Cost: minus the latitude in degrees, and a penalty for not ending at 80,000 ft and 2,500 ft/s,
        on a path 5 degrees below the horizon.
    """

    def dynamics(x: Any, u: Any) -> list[Any]:
        h, latitude, v, path, azimuth = x
        attack, bank = u[0], np.radians(u[1])
        r = 20902900 + h
        gravity = 1.4076539e16 / r**2
        k = 0.001189 * np.exp(-h / 23800) * v**2 * 2690 / (203000 / 32.174)
        lift = k * (-0.20704 + 0.029244 * attack)
        drag = k * (0.07854 - 0.0061592 * attack + 0.000621408 * attack**2)
        orbit = v / r * np.cos(path)
        return [
            v * np.sin(path),
            orbit * np.cos(azimuth),
            -drag - gravity * np.sin(path),
            lift / v * np.cos(bank) + orbit - gravity / v * np.cos(path),
            lift * np.sin(bank) / (v * np.cos(path)) + orbit * np.sin(azimuth) * np.tan(latitude),
        ]

    def terminal_cost(x: Any) -> Any:
        h, latitude, v, path, _ = x
        misses = np.array([(h - 80000) / 10000, (np.degrees(path) + 5) / 5, (v - 2500) / 1000])
        return misses @ misses - np.degrees(latitude)

    return System(
        state={
            "h": (-1e5, 2e6),
            "latitude": (-np.pi / 2, np.pi / 2),
            "v": (-3e4, 3e4),
            "path_angle": (-np.pi, np.pi),
            "azimuth": (-100, 100),
        },
        action={"attack": (-90, 90), "bank": (-89, 1)},
        dynamics=dynamics,
        terminal_cost=terminal_cost,
        boundaries={
            "slowed": lambda x: x[2] - 2500,
            "ground": lambda x: x[0],
            "dive": lambda x: np.radians(89) + x[3],
            "climb": lambda x: np.radians(89) - x[3],
        },
        goal="slowed",
        start=[260000, 0, 25600, np.radians(-1), np.radians(90)],
        dt=dt,
        gamma=gamma,
        horizon=800,
        integrator="rk4",
    )
