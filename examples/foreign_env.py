"""BPTT balances one of Gymnasium's MuJoCo pendulums, and is scored on the stock env.

InvertedPendulum-v5 pays 1 for each step survived, so unclipped its gradient is exactly zero.
It needs the mujoco extra. SHAC is far quicker on these: see docs/mujoco.md.
"""

import argparse

import gymnasium as gym
import numpy as np

import clipenvs
from clipagents import BPTT


def stock_episode(agent, env, seed):
    """The length of one episode of the env as Gymnasium ships it."""
    obs, _ = env.reset(seed=seed)
    steps, is_over = 0, False
    while not is_over:
        obs, _, terminated, truncated, _ = env.step(agent.predict(obs)[0])
        steps, is_over = steps + 1, terminated or truncated
    return steps


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    pendulums = ["InvertedPendulum-v5", "InvertedDoublePendulum-v5"]
    parser.add_argument("--env", choices=pendulums, default=pendulums[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--iterations", type=int, default=200)
    parser.add_argument("--no-clip", action="store_true")
    args = parser.parse_args()

    for seed in args.seeds:
        env = clipenvs.wrap(gym.make(args.env), clip=not args.no_clip)
        agent = BPTT(env, seed=seed).learn(iterations=args.iterations, progress_bar=True)

        stock = gym.make(args.env)
        steps = np.mean([stock_episode(agent, stock, episode) for episode in range(20)])
        full = np.flatnonzero(agent.history["duration"] == stock.spec.max_episode_steps) + 1
        print(
            f"seed {seed}: {steps:.1f} steps on the stock env; "
            f"first full batch at iteration {full[0] if len(full) else 'none'}; "
            f"largest gradient norm {agent.history['gradient_norm'].max(initial=0):.3g}"
        )
