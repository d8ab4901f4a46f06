"""Two policies that an open-loop solver cannot give: for a box of starts, and for a limit on risk.

python examples/constrained_policies.py [--seeds COUNT] [--iterations COUNT]
"""

import argparse
import dataclasses
import warnings

import gymnasium as gym
import numpy as np
from scipy.optimize import LinearConstraint, minimize

import clipenvs
from clipagents import BPTT, StuckWarning

STEPS, DT, TOP_SPEED = 40, 0.1, 0.6
LOW, HIGH = [-2, -0.5], [2, 0.5]

cart = clipenvs.System(
    state={"x": (-9, 9), "v": (-9, 9)},
    action={"push": (-3, 3)},
    dynamics=lambda x, u: [x[1], u[0]],
    cost=lambda x, u: u[0] ** 2,
    constraints={
        "speed": clipenvs.PathConstraint(lambda x, u: x[1], lower=-TOP_SPEED, upper=TOP_SPEED),
        "at rest": clipenvs.EndConstraint(lambda x: x, equals=0),
    },
    start=(LOW, HIGH),
    dt=DT,
    end_time=STEPS * DT,
    integrator="rk4",
)
ledge = dataclasses.replace(
    gym.make("clipenvs:Ledge-v0").unwrapped.system,
    terminal_cost=None,
    constraints={"safe": clipenvs.ChanceConstraint("edge", upper=0.01)},
)


def least_cost(x, v):
    """From one start, as a quadratic programme in the pushes."""
    speeds = DT * np.tril(np.ones((STEPS, STEPS)))
    ends = np.array([DT**2 * (STEPS - np.arange(STEPS) - 0.5), speeds[-1]])
    rest = -np.array([x + v * STEPS * DT, v])
    limits = (
        LinearConstraint(ends, rest, rest),
        LinearConstraint(speeds, -TOP_SPEED - v, TOP_SPEED - v),
    )
    return minimize(
        lambda u: (DT * u @ u, 2 * DT * u),
        np.zeros(STEPS),
        jac=True,
        method="SLSQP",
        bounds=[(-3, 3)] * STEPS,
        constraints=limits,
        tol=1e-10,
    ).fun


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--iterations", type=int, default=5000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", StuckWarning)  # the violations are printed instead

    starts = np.random.default_rng(0).uniform(LOW, HIGH, (200, 2))
    least = np.mean([least_cost(*start) for start in starts])
    for seed in range(given.seeds):
        agent = BPTT(clipenvs.ClippedEnv(cart), seed=seed).learn(given.iterations)
        score = agent.evaluate(starts=starts)
        worst = np.maximum(score["violation/at rest"], score["violation/speed"])
        print(
            f"cart, seed {seed}: {np.mean(worst < 0.01):.1%} of unseen starts within 0.01, "
            f"cost {score['cost'].mean() / least - 1:+.1%} on the solver's"
        )
    for seed in range(given.seeds):
        agent = BPTT(clipenvs.ClippedEnv(ledge), seed=seed).learn(given.iterations)
        score = agent.evaluate(episodes=100_000)
        falls, cost = score["ended_on/edge"].mean(), score["cost"].mean()
        print(f"ledge, seed {seed}: {falls:.2%} fall, cost {cost:.3f}")


if __name__ == "__main__":
    main()
