"""Measures the gradient under noise as a share of the truth, with near misses and without.

The truth is a central difference of the mean cost, on draws that its two sides share. Each policy
is linear, and each standard error is over repeats with other draws.

python examples/noise_bias.py [--episodes COUNT] [--repeats COUNT]
"""

import argparse
import dataclasses

import gymnasium as gym
import numpy as np

import clipenvs
from clipagents import BPTT

DRIFT, DT = 2.0, 0.01
# A bias, and then a gain on each observation. And the step of the central differences.
POLE_POLICIES = {"poor": ([0, 0, 0, 0.05, 0], 0.005), "good": ([0, 0.6, 0.2, 0.7, 0.15], 0.01)}

particle = clipenvs.System(
    state={"x": (-99, 99)},
    action={"drift": (DRIFT - 1, DRIFT + 1)},
    parameters={"size": 0.1},
    dynamics=lambda x, u: [u[0]],
    noise=lambda x, u, p: [p["size"]],
    cost=lambda x, u: 1.0,
    boundaries={"level": lambda x: 1 - x[0]},
    start=[0],
    dt=DT,
)
cartpole = dataclasses.replace(
    gym.make("DurationCartPole-v0").unwrapped.system,
    parameters={"gust": 0.1},
    noise=lambda x, u, p: [0, p["gust"], 0, p["gust"]],
    start=([-1, 0, -0.1, 0], [1, 0, 0.1, 0]),
)


def rows():
    """Each has a name, an env, a policy's weights and the step of the differences."""
    for ratio in (4, 2, 1, 0.5, 0.25):
        env = clipenvs.ClippedEnv(particle, parameters={"size": DRIFT * np.sqrt(DT) / ratio})
        yield f"particle, a step's drift {ratio} times its noise", env, [0, 0], 0.05
    for name, (weights, step) in POLE_POLICIES.items():
        for gust in (0.6, 1.2):
            env = clipenvs.ClippedEnv(cartpole, parameters={"gust": gust})
            yield f"cart-pole, {name} policy, gusts of {gust}", env, weights, step
    for name, weights in {"bold": [2, -3], "careful": [1.5, -2.5]}.items():
        yield f"ledge, {name} policy", gym.make("Ledge-v0"), weights, 0.03


def differences(agent, weights, step, **episodes):
    def cost(moved):
        agent.weights = moved
        return agent.evaluate(**episodes)["cost"].mean()

    nudges = step * np.eye(len(weights))
    return [(cost(weights + nudge) - cost(weights - nudge)) / (2 * step) for nudge in nudges]


def share_of(truths, gradients):
    """The mean gradient's length along the truth, over the truth's. And its standard error."""
    truth = np.mean(truths, axis=0)
    ours, theirs = (np.dot(each, truth) / truth.dot(truth) for each in (gradients, truths))
    errors = ours - ours.mean() * theirs
    return f"{ours.mean():5.2f} ± {errors.std(ddof=1) / np.sqrt(len(errors)):.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=200_000, help="in each gradient")
    parser.add_argument("--repeats", type=int, default=5, help="at least 2")
    options = parser.parse_args()
    if options.repeats < 2:
        parser.error("a standard error needs at least 2 repeats")
    samples = [{"episodes": options.episodes, "seed": seed} for seed in range(options.repeats)]

    for name, env, weights, step in rows():
        agents = [BPTT(env, hidden=(), near_misses=has_term) for has_term in (True, False)]
        truths = [differences(agents[0], np.array(weights), step, **each) for each in samples]
        with_term, without = (
            share_of(truths, [agent.value_and_grad(weights, **each)[1] for each in samples])
            for agent in agents
        )
        print(f"{name:46} with {with_term}, without {without}", flush=True)


if __name__ == "__main__":
    main()
