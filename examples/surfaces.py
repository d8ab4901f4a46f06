"""Gradients through a change of medium and through a bounce. Draws the figures of docs/surfaces.md.

python examples/surfaces.py [FOLDER] [--seeds COUNT] [--iterations COUNT]
"""

import argparse
from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

from clipagents import BPTT

LIFEGUARD, BALL = "clipenvs:Lifeguard-v0", "clipenvs:BouncingBall-v0"
SAND, WATER, SHORE, GOAL = 5.0, 1.5, 20.0, (40.0, 40.0)  # Lifeguard-v0's defaults
GRAVITY, RESTITUTION = 9.8, 0.8  # BouncingBall-v0's
ARMS = {"clipped": (True, "#0072b2"), "unclipped": (False, "#d55e00")}
INK, FAINT = "#22272e", "#8a929c"


def snell_path(x):
    """The path from (x, 0) that has the same sin(heading) / speed in both media."""

    def mismatch(crossing):
        on_sand = np.sin(np.arctan2(crossing - x, SHORE)) / SAND
        return on_sand - np.sin(np.arctan2(GOAL[0] - crossing, GOAL[1] - SHORE)) / WATER

    return np.array([(x, 0), (brentq(mismatch, x, GOAL[0]), SHORE), GOAL])


def straight_path(x):
    return np.array([(x, 0), (x + (GOAL[0] - x) * SHORE / GOAL[1], SHORE), GOAL])


def travel_time(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1) @ [1 / SAND, 1 / WATER]


def follow(agent, env, start):
    """Yields each physical state of an episode."""
    obs, _ = env.reset(options={"state": start})
    yield env.unwrapped.state
    is_over = False
    while not is_over:
        obs, _, terminated, truncated, _ = env.step(agent.predict(obs)[0])
        is_over = terminated or truncated
        yield env.unwrapped.state


def train(env_id, seeds, iterations):
    """An agent for each arm and seed."""
    return {
        arm: [BPTT(gym.make(env_id, clip=clip), seed=s).learn(iterations) for s in range(seeds)]
        for arm, (clip, _) in ARMS.items()
    }


def report(name, values):
    print(f"  {name:<14}{np.median(values):9.3f}  ({min(values):.3f} to {max(values):.3f})")


def report_lifeguard(agents):
    xs = np.linspace(-5, 5, 11)
    starts = np.column_stack([xs, np.zeros_like(xs)])
    least = np.array([travel_time(snell_path(x)) for x in xs])
    print("Lifeguard: % over Snell's time at the worst of 11 starts; median and range over seeds")
    for arm, trained in agents.items():
        times = [agent.evaluate(gym.make(LIFEGUARD), starts=starts)["cost"] for agent in trained]
        report(arm, 100 * (times / least - 1).max(axis=1))
    straight = [travel_time(straight_path(x)) for x in xs]
    report("straight line", [100 * (straight / least - 1).max()])


def report_ball(agents):
    print("Ball: mean cost of 100 starts; median and range over seeds")
    for arm, trained in agents.items():
        report(arm, [agent.evaluate(gym.make(BALL))["cost"].mean() for agent in trained])


def draw_paths(agents, file):
    """Every policy runs on the clipped env, whichever trained it."""
    env = gym.make(LIFEGUARD)
    figure, axes = plt.subplots(figsize=(6.8, 4.6))
    axes.axhspan(-2, SHORE, color="#fbf1d8")
    axes.axhspan(SHORE, GOAL[1] + 3, color="#dceef8")
    axes.text(-2, SHORE - 1, f"sand, speed {SAND:g}", va="top")
    axes.text(-2, SHORE + 1, f"water, speed {WATER:g}", va="bottom")
    for name, path, style in (
        ("Snell's law", snell_path(0), {"color": "#b4bac2", "lw": 7, "solid_capstyle": "round"}),
        (
            "straight line",
            straight_path(0),
            {"color": INK, "lw": 1.2, "ls": (0, (4, 4)), "zorder": 3},
        ),
    ):
        axes.plot(*path.T, label=f"{name}\n{travel_time(path):.2f}", **style)
    for arm, trained in agents.items():
        times = [agent.evaluate(env, starts=[[0, 0]])["cost"][0] for agent in trained]
        for agent in trained:
            [line] = axes.plot(*np.transpose([*follow(agent, env, [0, 0]), GOAL]), lw=1.2)
            line.set_color(ARMS[arm][1])
        line.set_label(f"BPTT, {arm}\n{min(times):.2f} to {max(times):.2f}")
    axes.plot(*np.transpose([(0, 0), GOAL]), "o", color=INK)
    axes.set(xlabel="x", ylabel="y", xlim=(-3, 48), ylim=(-2, GOAL[1] + 3), aspect="equal")
    axes.set_title(f"Paths to the swimmer, {len(agents['clipped'])} seeds each")
    axes.legend(title="Time taken", loc="upper left", bbox_to_anchor=(1, 1), labelspacing=1.2)
    figure.savefig(file)


def final_height(drop, duration, **keywords):
    """The height of an unsteered ball at the end, and its derivative by the drop height."""
    env = gym.make(BALL, duration=duration, scaled=False, **keywords).unwrapped
    env.reset(options={"state": [0, drop, 0, 0, duration]})
    sensitivity, is_over = np.eye(5), False
    while not is_over:
        obs, _, is_over, _, _ = env.step([0, 0])
        sensitivity = env.model_jacobians().f_x @ sensitivity
    return obs[1], sensitivity[1, 1]


def draw_bounce(file, drop=3.0, duration=1.0):
    fall = np.sqrt(2 * drop / GRAVITY)
    rise = duration - fall
    exact = (
        GRAVITY * rise * (RESTITUTION * fall - rise / 2),
        (1 + RESTITUTION) * rise / fall - RESTITUTION,
    )
    print(f"Bounce: height and gradient at the smallest dt; exactly {exact[0]:.6f}, {exact[1]:.6f}")
    steps = 2.0 ** -np.arange(3, 11)
    figure, panels = plt.subplots(1, 2, figsize=(7.6, 3.2))
    for arm, (clip, colour) in ARMS.items():
        results = np.array([final_height(drop, duration, dt=dt, clip=clip) for dt in steps])
        print(f"  {arm:<14}{results[-1, 0]:9.6f} {results[-1, 1]:9.6f}")
        for axes, values in zip(panels, results.T, strict=True):
            axes.semilogx(steps, values, "o-", color=colour, label=arm)
    titles = (f"Height after {duration:g} s", "Its derivative by the drop height")
    for axes, title, value in zip(panels, titles, exact, strict=True):
        axes.axhline(value, color="#b4bac2", lw=7, zorder=1, label="closed form")
        axes.set(title=title, xlabel="dt, shrinking to the right")
        axes.margins(y=0.1)
        axes.invert_xaxis()
    panels[1].legend(loc="center right")
    figure.savefig(file)


def draw_frames(lifeguard, ball, file):
    """A strip of rendered frames, each partway through an episode of a trained agent."""
    lander, pole = (
        BPTT(f"clipenvs:{name}-v0", seed=0).learn(300)
        for name in ("VerticalLander", "DurationCartPole")
    )
    frames = []
    for agent, start, is_moment in (
        (lander, [95, -5, 30], lambda x: x[0] < 25),
        (pole, [-1.2, 0, 0.17, 0], lambda x: x[2] < 0.13),
        (lifeguard, [0, 0], lambda x: x[1] > 31),
        (ball, [0, 3, 3, 0, 1.5], lambda x: x[4] < 0.3),
    ):
        env = gym.make(agent.env.spec.id, render_mode="rgb_array")
        for state in follow(agent, env, start):
            if is_moment(state):
                break
        frames.append(np.pad(env.render(), [(0, 0), (12, 0), (0, 0)], constant_values=255))
    plt.imsave(file, np.hstack(frames)[:, 12:])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default=Path(), type=Path)
    parser.add_argument("--seeds", default=5, type=int)
    parser.add_argument("--iterations", default=2000, type=int)
    options = parser.parse_args()
    folder = options.folder
    folder.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("agg")
    plt.rc("figure", dpi=150, **{"constrained_layout.use": True})
    plt.rc("axes", edgecolor=FAINT, titlelocation="left", titleweight="bold", titlesize=10.5)
    plt.rc("axes.spines", top=False, right=False)
    plt.rc("legend", frameon=False)

    lifeguards, balls = (train(id, options.seeds, options.iterations) for id in (LIFEGUARD, BALL))
    report_lifeguard(lifeguards)
    report_ball(balls)
    draw_paths(lifeguards, folder / "lifeguard.png")
    draw_bounce(folder / "bounce.png")
    draw_frames(lifeguards["clipped"][0], balls["clipped"][0], folder / "envs.png")


if __name__ == "__main__":
    main()
