"""SHAC rides a unicycle, from an MJCF file, at 1 m/s. It needs the mujoco extra."""

import argparse
from pathlib import Path

import numpy as np

import clipenvs
from clipagents import SHAC

X, Z, LEAN, WHEEL, SPEED = range(5)  # the state is qpos and then qvel

env = clipenvs.from_mjcf(
    Path(__file__).with_name("unicycle.xml"),
    reward=lambda x, u: 1 + np.exp(-((x[SPEED] - 1) ** 2)) - 0.01 * u[0] ** 2,
    boundaries={"fallen": lambda x: 0.5 - np.abs(x[LEAN])},
    unobserved=[X, WHEEL],
    frame_skip=2,
    max_episode_steps=250,
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timesteps", type=int, default=30_000)
    agent = SHAC(env, seed=0).learn(timesteps=parser.parse_args().timesteps, progress_bar=True)

    (obs, _), steps, is_over = env.reset(seed=0), 0, False
    while not is_over:
        obs, _, terminated, truncated, _ = env.step(agent.predict(obs)[0])
        steps, is_over = steps + 1, terminated or truncated
    print(f"It rode for {steps} steps of 250, and ended at {env.state[SPEED]:.2f} m/s.")
