"""An arm learns to bring its tip to a target, with a payload that it is not told the mass of.

It needs the mujoco extra.
"""

import argparse
from pathlib import Path

import numpy as np

import clipenvs
from clipagents import BPTT

PAYLOAD = "body/payload/mass"

env = clipenvs.from_mjcf(
    Path(__file__).with_name("arm.xml"),
    reward=lambda x, u, s: -np.linalg.norm(s["tip"] - s["target"]) - 0.01 * u @ u,
    start="home",
    start_noise=0.1,
    parameters={PAYLOAD: (0.1, 1.0)},
    frame_skip=2,
    max_episode_steps=50,
)


def final_miss(agent, mass):
    """How far the tip is from the target at the end of an episode, in metres."""
    obs, _ = env.reset(seed=0, options={"parameters": {PAYLOAD: mass}})
    is_over = False
    while not is_over:
        obs, _, _, is_over, _ = env.step(agent.predict(obs)[0])
    sensor = env.unwrapped.data.sensor
    return np.linalg.norm(sensor("tip").data - sensor("target").data)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    agent = BPTT(env, seed=args.seed).learn(args.iterations, progress_bar=True)
    for mass in (0.1, 0.55, 1.0):
        print(
            f"With {mass} kg the tip ends {100 * final_miss(agent, mass):.1f} cm from the target."
        )
