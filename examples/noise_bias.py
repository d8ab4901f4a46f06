"""Measures how far a gradient through the model can be trusted under noise.

It holds each draw fixed, so it sees an episode's end move, but never sees a near miss turn into an
end. The yardsticks are a closed form, and the score-function gradient, which has no such bias.

python examples/noise_bias.py [--episodes COUNT]
"""

import argparse
import dataclasses

import gymnasium as gym
import numpy as np

import clipenvs

DRIFT, DT = 2.0, 0.01
POLICIES = {"poor": [0.0, 0.0, 0.05, 0.0], "good": [0.6, 0.2, 0.7, 0.15]}  # on the observation
BATCHES = 20  # for the standard errors

particle = clipenvs.System(
    state={"x": (-99, 99)},
    action={"unused": (-1, 1)},
    parameters={"drift": DRIFT, "size": 0.1},
    dynamics=lambda x, u, p: [p["drift"]],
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


def passage_slopes(size, clip, episodes):
    """Each particle's derivative of its time to the level by the drift."""
    envs = clipenvs.ClippedVectorEnv(particle, episodes, clip=clip)
    envs.reset(seed=0, options={"parameters": {"size": size}})
    (slopes, x_by_drift), live = np.zeros((2, episodes)), np.ones(episodes, bool)
    while live.any():
        terminated = envs.step(np.zeros((episodes, 1)))[2]
        by_x, by_p = envs.model_jacobians(), envs.parameter_jacobians()
        slopes -= live * (by_x.r_x[:, 0] * x_by_drift + by_p.r_p[:, 0])
        x_by_drift = by_x.f_x[:, 0, 0] * x_by_drift + by_p.f_p[:, 0, 0]
        live &= ~terminated
    return slopes


def policy_gradients(weights, gust, episodes):
    """Each episode's gradient of the return, through the model and by the score function."""
    envs = clipenvs.ClippedVectorEnv(cartpole, episodes)
    obs, _ = envs.reset(seed=0, options={"parameters": {"gust": gust}})
    variance = (gust * np.array(cartpole.scale)[1::2]) ** 2 * cartpole.dt  # of each speed's kick
    returns, live = np.zeros(episodes), np.ones(episodes, bool)
    (through_model, score), obs_slope = np.zeros((2, episodes, 4)), np.zeros((episodes, 4, 4))
    for step in range(cartpole.horizon):
        action = np.tanh(obs @ weights)[:, None]
        calm, gain = envs.model_jacobians(obs, action), 1 - action**2
        following, reward, terminated, _, _ = envs.step(action)
        jac, share = envs.model_jacobians(), live * cartpole.gamma**step
        returns += share * reward

        action_slope = gain * (obs + weights @ obs_slope)
        reward_slope = np.einsum("bi,bij->bj", jac.r_x, obs_slope) + jac.r_u * action_slope
        through_model += share[:, None] * reward_slope
        obs_slope = jac.f_x @ obs_slope + jac.f_u * action_slope[:, None]

        live &= ~terminated  # under Euler, the last step's kick changes no return
        kick = (following - calm.next_obs)[:, 1::2]
        surprise = np.sum(kick / variance * calm.f_u[:, 1::2, 0], axis=1)
        score += (live * surprise)[:, None] * gain * obs
        obs, obs_slope = following, obs_slope * live[:, None, None]
        if not live.any():
            break
    return through_model, (returns - returns.mean())[:, None] * score, 1 - live.mean()


def share_and_cosine(ours, unbiased):
    """How much of the unbiased gradient ours has, with a jackknife's standard error."""
    sums = [each.reshape(BATCHES, -1, 4).sum(axis=1) for each in (ours, unbiased)]
    a, b = (each.sum(axis=0) - np.vstack([np.zeros(4), each]) for each in sums)
    share, *left_out = np.sum(a * b, axis=1) / np.sum(b * b, axis=1)
    cosine = a[0] @ b[0] / np.linalg.norm(a[0]) / np.linalg.norm(b[0])
    return share, np.std(left_out) * np.sqrt(BATCHES - 1), cosine


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=20_000)
    episodes = BATCHES * max(parser.parse_args().episodes // BATCHES, 1)

    print("A particle: the gradient of its mean time by the drift, as a share of -1 / drift**2")
    for ratio in (4, 2, 1, 0.5, 0.25):
        size = DRIFT * np.sqrt(DT) / ratio
        clipped, unclipped = (
            -(DRIFT**2) * passage_slopes(size, c, episodes) for c in (True, False)
        )
        print(
            f"  a step's drift is {ratio:4} times its noise: clipped {clipped.mean():.3f} "
            f"± {clipped.std() / np.sqrt(episodes):.3f}, unclipped {abs(unclipped.mean()):.3f}"
        )

    print("A cart-pole: the gradient by a linear policy, as a share of the score function's")
    for name, weights in POLICIES.items():
        for gust in (0.6, 1.2):
            *gradients, fallen = policy_gradients(np.array(weights), gust, episodes)
            share, error, cosine = share_and_cosine(*gradients)
            print(
                f"  {name} policy, gusts of {gust}: {fallen:4.0%} fall, "
                f"share {share:.2f} ± {error:.2f}, cosine {cosine:.2f}"
            )


if __name__ == "__main__":
    main()
