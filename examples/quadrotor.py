"""A quadrotor learns to stay inside a room. Its only reward is the time that it survives.

There is no target, no distance to a wall and no penalty on effort. The whole gradient comes from
the fraction of the last step that was flown, which an unclipped simulator rounds up to 1.

python examples/quadrotor.py [--unclipped] [--seed SEED]
"""

import argparse

import numpy as np

import clipenvs
from clipagents import BPTT

MASS, GRAVITY, ARM, TWIST, DRAG = 1.0, 9.81, 0.2, 0.02, 0.1  # SI units
INERTIA = np.diag([0.02, 0.02, 0.04])
HALF_WIDTH, DT, HORIZON = 2.0, 0.05, 200

# The torque about each body axis from a newton of thrust on each rotor.
MIXER = np.array([[0, ARM, 0, -ARM], [-ARM, 0, ARM, 0], [TWIST, -TWIST, TWIST, -TWIST]])


def dynamics(x, thrusts):
    _, velocity, angles, spin = np.split(x, 4)
    (sr, sp, sy), (cr, cp, cy) = np.sin(angles), np.cos(angles)  # of roll, pitch and yaw
    up = np.array([cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr])
    force = up * thrusts.sum() - DRAG * np.linalg.norm(velocity) * velocity
    to_rates = np.array([[1, sr * sp / cp, cr * sp / cp], [0, cr, -sr], [0, sr / cp, cr / cp]])
    torque = MIXER @ thrusts - np.cross(spin, INERTIA @ spin)
    return np.concatenate(
        [
            velocity,
            force / MASS - [0, 0, GRAVITY],
            to_rates @ spin,
            np.linalg.solve(INERTIA, torque),
        ]
    )


def within(limit, *names):
    return dict.fromkeys(names, (-limit, limit))


spread = np.repeat([1.0, 0.5, 0.2, 0.2], 3)
hover = MASS * GRAVITY / 4
quadrotor = clipenvs.System(
    state=within(4, "x", "y", "z")
    | within(30, "vx", "vy", "vz")
    | within(1e3, "roll", "pitch", "yaw", "p", "q", "r"),
    action=dict.fromkeys(["front", "left", "back", "right"], (0.5 * hover, 1.5 * hover)),
    dynamics=dynamics,
    cost=lambda x, u: -1.0,
    boundaries={
        "east": lambda x: HALF_WIDTH - x[0],
        "west": lambda x: HALF_WIDTH + x[0],
        "north": lambda x: HALF_WIDTH - x[1],
        "south": lambda x: HALF_WIDTH + x[1],
        "ceiling": lambda x: HALF_WIDTH - x[2],
        "floor": lambda x: HALF_WIDTH + x[2],
        "overturned": lambda x: np.cos(x[6]) * np.cos(x[7]) - 0.3,
    },
    start=(-spread, spread),
    dt=DT,
    gamma=0.97,
    horizon=HORIZON,
    integrator="rk4",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--unclipped", action="store_true", help="learn without clipping")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    env = clipenvs.ClippedEnv(quadrotor, clip=not options.unclipped)
    agent = BPTT(env, seed=options.seed)
    test_flight = clipenvs.ClippedEnv(quadrotor)
    print(f"Flights of at most {HORIZON * DT:g} s, from 100 starts that learning never sees")
    for iterations in (0, 5, 10, 20, 50):
        if iterations:
            agent.learn(iterations - agent.iterations)
        flights = agent.evaluate(test_flight)
        print(
            f"after {agent.iterations:3} iterations: {DT * flights['duration'].mean():5.2f} s "
            f"on average, {np.sum(~flights['terminated']):3} stay in the room"
        )


if __name__ == "__main__":
    main()
