"""Draws a saved agent in the stock Hopper-v5. With no display, set MUJOCO_GL=osmesa or egl.

clipenvs train Hopper-v5 --agent shac --timesteps 300000 --out hopper.npz
python examples/hopper_gif.py hopper.npz hopper.gif
"""

import argparse

import gymnasium as gym
from PIL import Image

import clipagents

STEPS_PER_FRAME = 5

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("agent")
    parser.add_argument("gif")
    parser.add_argument("--steps", type=int, default=500)
    args = parser.parse_args()

    agent = clipagents.load(args.agent)
    env = gym.make("Hopper-v5", args.steps, render_mode="rgb_array", width=320, height=240)
    (obs, _), frames = env.reset(seed=0), []
    for step in range(args.steps):
        if step % STEPS_PER_FRAME == 0:
            frames.append(Image.fromarray(env.render()))
        obs, _, terminated, _, _ = env.step(agent.predict(obs)[0])
        if terminated:
            break
    env.close()

    palette = frames[0].quantize(32)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    milliseconds = 1000 * STEPS_PER_FRAME * env.unwrapped.dt
    first.save(args.gif, save_all=True, append_images=rest, duration=milliseconds, loop=0)
