"""Default BPTT where a cost competes with the risk of an end, with near misses and without.

The optima of the car and the fishery are found here, by dynamic programming on the same discrete,
clipped process. With --figure it draws what is learned on the ledge and round the rock instead.

python examples/risky_problems.py [--figure FILE] [--seeds COUNT] [--iterations COUNT]
"""

import argparse

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import clipenvs
from clipagents import BPTT

EPISODES, TEST_SEED = 40_000, 2**31
CRASH, JOLTS, COLLAPSE = 10.0, 0.4, 0.4
ARMS = {"with": (True, "#0072b2"), "without": (False, "#d55e00")}

# It saves fuel close behind the car ahead, whose speed wanders.
car = clipenvs.System(
    state={"gap": (-1, 99), "opening": (-30, 30)},
    action={"braking": (-2, 2)},
    dynamics=lambda x, u: [x[1], u[0]],
    noise=lambda x, u: [0, JOLTS],
    cost=lambda x, u: x[0] + 0.1 * u[0] ** 2,
    terminal_cost=lambda x: CRASH,
    boundaries={"crash": lambda x: x[0]},
    start=[1.5, 0],
    dt=0.1,
    gamma=0.97,
    horizon=150,
)
# The stock grows fastest just above the level at which it collapses. That only ends the income.
fishery = clipenvs.System(
    state={"stock": (0, 4)},
    action={"effort": (0, 2)},
    dynamics=lambda x, u: [x[0] * (1 - x[0] - u[0])],
    noise=lambda x, u: [0.25 * x[0]],
    cost=lambda x, u: u[0] ** 2 - 10 * u[0] * x[0],
    boundaries={"collapse": lambda x: x[0] - COLLAPSE},
    start=[1],
    dt=0.1,
    gamma=0.98,
    horizon=200,
)
# No noise and no goal: only the starts differ.
rock = clipenvs.System(
    state={"x": (-9, 9), "y": (-9, 9)},
    action={"heading": (-1.5, 1.5)},
    dynamics=lambda x, u: [np.cos(u[0]), np.sin(u[0])],
    cost=lambda x, u: 1 + x[1] ** 2,
    terminal_cost={"rock": lambda x: 10.0},
    boundaries={"finish": lambda x: 4 - x[0], "rock": lambda x: np.hypot(x[0] - 2, x[1] + 0.3) - 1},
    start=([-0.2, 0.3], [0.2, 1.3]),
    dt=0.1,
    horizon=100,
)


def car_optimum(spacing=0.02):
    """On a lattice that the gap never leaves, since its spacing is dt times that of the speed."""
    speeds = np.arange(-round(2 / spacing), round(2 / spacing) + 1)
    gaps = np.arange(round(2 / (spacing * car.dt)))[:, None] + 0.5
    following = np.floor(gaps + speeds).astype(int).clip(max=len(gaps) - 1)
    fraction = np.minimum(gaps / np.maximum(-speeds, 1e-9), 1)
    jolts = np.exp(-0.5 * ((speeds - speeds[:, None]) * spacing / JOLTS) ** 2 / car.dt)
    jolts /= jolts.sum(axis=0)
    value, gaps, most = np.zeros(following.shape), gaps * spacing * car.dt, round(0.2 / spacing)
    for _ in range(car.horizon):
        expected, value = value @ jolts, np.inf
        for change in range(-most, most + 1):
            moved = (np.arange(len(speeds)) + change).clip(0, len(speeds) - 1)
            after = np.where(following < 0, CRASH, expected[following.clip(0), moved])
            running = car.dt * car.cost([gaps], [change * spacing / car.dt])
            value = np.minimum(value, fraction * running + car.gamma**fraction * after)
    return np.interp(1.5, gaps[:, 0], value[:, len(speeds) // 2])


def fishery_optimum(spacing=0.005):
    cells = np.arange(spacing / 2, 2, spacing)
    is_left = cells > COLLAPSE
    x, u = cells[is_left, None], np.linspace(0, 2, 41)[:, None, None]
    mean = x + fishery.dt * fishery.dynamics([x], [u])[0]
    chances = np.exp(-0.5 * ((cells - mean) / fishery.noise([x], [u])[0]) ** 2 / fishery.dt)
    chances /= chances.sum(axis=-1, keepdims=True)
    fraction = np.where(is_left, 1, (x - COLLAPSE) / np.maximum(x - cells, spacing))
    running = (chances * fraction * fishery.dt * fishery.cost([x], [u])).sum(axis=-1)
    value, onward = np.zeros(len(x)), chances[..., is_left].copy()
    for _ in range(fishery.horizon):
        value = np.min(running + fishery.gamma * (onward @ value), axis=0)
    return np.interp(1, x[:, 0], value)


PROBLEMS = {
    "car": (car, "crash", car_optimum),
    "fishery": (fishery, "collapse", fishery_optimum),
    "rock": (rock, "rock", None),
}


def trained(env, arm, seed, iterations):
    return BPTT(env, seed=seed, near_misses=ARMS[arm][0]).learn(iterations)


def report(name, seeds, iterations):
    system, hazard, optimum = PROBLEMS[name]
    print(f"{name}: the optimum is {optimum():.3f}" if optimum else f"{name}:")
    for arm in ARMS:
        agents = (trained(clipenvs.ClippedEnv(system), arm, s, iterations) for s in range(seeds))
        scores = [agent.evaluate(episodes=EPISODES, seed=TEST_SEED) for agent in agents]
        costs = " ".join(f"{each['cost'].mean():.3f}" for each in scores)
        ends = np.median([each[f"ended_on/{hazard}"].mean() for each in scores])
        print(f"  {arm:7} costs {costs}; a median of {ends:.1%} end on {hazard!r}", flush=True)


def draw(path, iterations):
    figure = Figure(figsize=(8, 4.6), dpi=150, layout="constrained")
    for (left, right), (arm, (_, colour)) in zip(
        figure.subplots(2, 2).T, ARMS.items(), strict=True
    ):
        for axes, env in ((left, gym.make("Ledge-v0")), (right, clipenvs.ClippedEnv(rock))):
            agent, hazard = trained(env, arm, 0, iterations), "edge" if axes is left else "rock"
            scores = agent.evaluate(episodes=EPISODES, seed=TEST_SEED)
            for each in agent.trajectories(episodes=20, seed=TEST_SEED):
                x = each.states["x"]
                line = (each.times, x) if axes is left else (x, each.states["y"])
                axes.plot(*line, color=colour, alpha=0.5, linewidth=0.8)
                if each.boundary == hazard:
                    axes.plot(line[0][-1], line[1][-1], "kx", markersize=5)
            cost, ends = scores["cost"].mean(), scores[f"ended_on/{hazard}"].mean()
            title = f"{arm.title()} the term: cost {cost:.2f}, {ends:.0%} lost"
            axes.set_title(title, fontsize=10)
            axes.spines[["top", "right"]].set_visible(False)
        left.axhspan(1, 1.2, color="0.85")
        left.set(xlim=(0, 5), ylim=(-0.2, 1.2), xlabel="Time", ylabel="x")
        right.add_patch(Circle((2, -0.3), 1, color="0.85"))
        right.set(xlim=(-0.3, 4), ylim=(-0.3, 1.4), xlabel="x", ylabel="y", aspect="equal")
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", help="the .png, .svg or .pdf to write")
    parser.add_argument("--problem", choices=PROBLEMS, action="append", help="by default, all")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--iterations", type=int, default=3000)
    options = parser.parse_args()
    if options.figure:
        draw(options.figure, options.iterations)
    else:
        for name in options.problem or PROBLEMS:
            report(name, options.seeds, options.iterations)


if __name__ == "__main__":
    main()
