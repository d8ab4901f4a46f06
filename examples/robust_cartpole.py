"""A cart-pole policy for many poles, in gusts, beside one for the nominal pole in calm air.

No policy is told the length. PPO, which needs the `sb3` extra, trains on the same varied world.

python examples/robust_cartpole.py FIGURE [--seeds COUNT] [--effort SHARE]
"""

import argparse
import dataclasses
import time

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from stable_baselines3 import PPO

import clipenvs
from clipagents import BPTT
from clipenvs.sb3 import make_vec_env

HALF_LENGTHS, GUST = (0.25, 2.0), 0.5
EPISODES, BINS, TEST_SEED = 7000, 7, 2**31

poles = gym.make("DurationCartPole-v0", half_length=HALF_LENGTHS).unwrapped.system
clipenvs.register("Gusty-v0", dataclasses.replace(poles, noise=lambda x, u: [0, GUST, 0, GUST]))


def ppo(seed, effort):
    """With the settings that `clipenvs compare` gives it on the nominal cart-pole."""
    return PPO(
        "MlpPolicy",
        make_vec_env("Gusty-v0", 128, seed=seed),
        gamma=poles.gamma,
        n_steps=32,
        batch_size=1024,
        n_epochs=4,
        learning_rate=lambda remaining: 0.005 * max(remaining, 0),
        policy_kwargs={"net_arch": [32, 32]},
        seed=seed,
        device="cpu",
    ).learn(int(effort * 600_000))


def bptt(env_id):
    return lambda seed, effort: BPTT(env_id, seed=seed).learn(int(effort * 1000))


LEARNERS = {
    "BPTT, nominal": (bptt("DurationCartPole-v0"), "#8a929c"),
    "PPO, varied": (ppo, "#d55e00"),
    "BPTT, varied": (bptt("Gusty-v0"), "#0072b2"),
}


def try_out(agent):
    """Each episode's half-length and duration. All agents meet the same poles and gusts."""
    envs = gym.make_vec("Gusty-v0", EPISODES)
    obs, _ = envs.reset(seed=TEST_SEED)
    lengths, durations = envs.parameters["half_length"], np.zeros(EPISODES)
    live = np.ones(EPISODES, bool)
    while live.any():
        obs, _, terminated, truncated, info = envs.step(agent.predict(obs, deterministic=True)[0])
        durations += live * info["fraction"]
        live &= ~(terminated | truncated)
    return lengths, durations


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figure", help="the .png, .svg or .pdf to write")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--effort", type=float, default=1.0, help="a factor on each budget")
    options = parser.parse_args()

    figure = Figure(figsize=(7, 3.8), dpi=150, layout="constrained")
    axes, edges = figure.subplots(), np.linspace(*HALF_LENGTHS, BINS + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    for name, (train, colour) in LEARNERS.items():
        curves, means, seconds = [], [], []
        for seed in range(options.seeds):
            began = time.process_time()
            agent = train(seed, options.effort)
            seconds.append(time.process_time() - began)
            lengths, durations = try_out(agent)
            totals = np.histogram(lengths, edges, weights=durations)[0]
            curves.append(totals / np.histogram(lengths, edges)[0])
            means.append(durations.mean())
        axes.plot(middles, np.transpose(curves), color=colour, alpha=0.25, linewidth=0.8)
        axes.plot(middles, np.mean(curves, axis=0), "o-", color=colour, label=name)
        print(
            f"{name:13} {np.mean(means):5.1f} steps ({min(means):.1f} to {max(means):.1f}), "
            f"trained in {np.median(seconds):.1f} CPU seconds"
        )
    axes.set(xlabel="Half-length of the pole, m", ylabel="Steps balanced, of 300", ylim=(0, 300))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(options.figure)


if __name__ == "__main__":
    main()
