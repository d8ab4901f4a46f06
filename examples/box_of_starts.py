"""One policy for a whole box of starts, against a solver that is given each start by itself.

The solvers share no code with clipenvs: a closed form for the Dubins car, and direct shooting with
SciPy for the hang glider.
"""

import argparse
import dataclasses

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize

import clipenvs
from clipagents import BPTT

KNOTS, STEPS = 41, 120


def dubins_optimum(start):
    """A full turn to one side, and then straight at the target."""
    x, y, heading = start
    lengths = []
    for side in (1, -1):
        offset = 3j - (x + 1j * y + side * 1j * np.exp(1j * heading))  # from the turn's centre
        straight = np.sqrt(abs(offset) ** 2 - 1)
        last_heading = np.angle(offset) + side * np.arctan2(1, straight)
        lengths.append(side * (last_heading - heading) % (2 * np.pi) + straight - 0.1)
    return min(lengths)


def glider_rates(state, c):
    x, _, vx, vy = state
    r = (x / 100 - 2.5) ** 2
    w = vy - 2.5 * (1 - r) * np.exp(-r)
    k = 0.0791 * np.hypot(vx, w)
    lift, drag = k * c, k * (0.034 + 0.069662 * c**2)
    return np.array([vx, vy, -lift * w - drag * vx, lift * vx - drag * w - 9.81])


def glide(start, plans):
    """The cost and the last height of each column: lifts at the knots, and then the time / 100."""
    state, dt = np.outer(start, np.ones(plans.shape[1])), 100 * plans[-1] / STEPS
    place = (np.arange(STEPS) + 0.5) * (KNOTS - 1) / STEPS
    for c in np.maximum(1 - abs(place[:, None] - np.arange(KNOTS)), 0) @ plans[:-1]:
        k1 = glider_rates(state, c)
        k2 = glider_rates(state + dt / 2 * k1, c)
        k3 = glider_rates(state + dt / 2 * k2, c)
        state = state + dt / 6 * (k1 + 2 * k2 + 2 * k3 + glider_rates(state + dt * k3, c))
    x, y, vx, vy = state
    return np.array([-x + 10 * ((vx - 13.23) ** 2 + (vy + 1.288) ** 2), y - 900]) / 100


def glider_optimum(start):
    known = {}

    def at(plan):
        """The cost and the height, and then the slopes of each."""
        if (key := plan.tobytes()) not in known:
            ends = glide(start, plan[:, None] + 1e-7 * np.eye(len(plan), len(plan) + 1, 1))
            known[key] = (*ends[:, 0], *(ends[:, 1:] - ends[:, :1]) / 1e-7)
        return known[key]

    found = minimize(
        lambda plan: at(plan)[0],
        np.append(np.full(KNOTS, 0.7), 1.0),
        jac=lambda plan: at(plan)[2],
        bounds=[(0, 1.4)] * KNOTS + [(0.5, 1.5)],
        constraints={"type": "eq", "fun": lambda p: at(p)[1], "jac": lambda p: at(p)[3]},
        method="SLSQP",
        tol=1e-5,
    )
    if not found.success:
        raise RuntimeError(f"SciPy did not converge from {start}: {found.message}")
    return 100 * found.fun


# The nominal start, how far the box reaches to each side of it, and the solver.
PROBLEMS = {
    "DubinsCar-v0": ([0, 0, 0], [0.5, 0.5, 0.5], dubins_optimum),
    "HangGlider-v0": ([0, 1000, 13.23, -1.288], [20, 10, 1, 0.5], glider_optimum),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--starts", type=int, default=20)
    parser.add_argument("--iterations", type=int, default=5000)
    options = parser.parse_args()

    for env_id, (nominal, reach, solve) in PROBLEMS.items():
        box = np.subtract(nominal, reach), np.add(nominal, reach)
        env = clipenvs.ClippedEnv(dataclasses.replace(gym.make(env_id).unwrapped.system, start=box))
        unseen = np.random.default_rng(2024).uniform(*box, (options.starts, len(nominal)))
        least = np.array([solve(start) for start in unseen])
        for seed in range(options.seeds):
            agent = BPTT(env, seed=seed).learn(options.iterations)
            excess = (agent.evaluate(starts=unseen)["cost"] - least) / abs(least)
            print(f"{env_id}, seed {seed}: mean {excess.mean():+.3%}, worst {excess.max():+.3%}")


if __name__ == "__main__":
    main()
