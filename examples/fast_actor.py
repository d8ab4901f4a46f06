"""The paper's DHP on the cart-pole, with its two rates read as a fast actor and a slow critic."""

import argparse

import gymnasium as gym
import numpy as np

from clipagents import DHP

LIMIT = np.array([2.4, 0, np.pi / 15, 0])
STARTS = np.random.default_rng(0).uniform(-LIMIT, LIMIT, (5, 4))
RATES = {"learning_rate": 0.01, "critic_learning_rate": 0.0001}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=100_000)
    options = parser.parse_args()
    judge = gym.make("DurationCartPole-v0")

    def falls(agent):
        return agent.evaluate(judge, starts=STARTS)["terminated"].any()

    for clip in (True, False):
        for seed in range(5):
            env = gym.make("DurationCartPole-v0", clip=clip)
            agent = DHP(env, seed=seed, starts=STARTS, preset="paper", **RATES)
            agent.learn(options.iterations, callback=falls, callback_every=500)
            steps = agent.evaluate(judge, starts=STARTS)["duration"].mean()
            print(f"clip={clip}, seed {seed}: {steps:.1f} steps at iteration {agent.iterations:,}")


if __name__ == "__main__":
    main()
