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
    parser.add_argument("--steps", type=int, default=400)
    args = parser.parse_args()

    agent = clipagents.load(args.agent)
    view = {"render_mode": "rgb_array", "camera_name": "track", "width": 320, "height": 240}
    env = gym.make("Hopper-v5", args.steps, **view)
    model = env.unwrapped.model
    model.geom_matid[1:], model.geom_rgba[1:] = -1, (1, 0.5, 0.1, 1)  # to stand out from the floor
    (obs, _), frames = env.reset(seed=0), []
    for step in range(args.steps):
        if step % STEPS_PER_FRAME == 0:
            frames.append(Image.fromarray(env.render()))
        obs, _, terminated, _, _ = env.step(agent.predict(obs)[0])
        if terminated:
            break
    env.close()

    palette = frames[0].quantize(32, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    milliseconds = 1000 * STEPS_PER_FRAME * env.unwrapped.dt
    first.save(args.gif, save_all=True, append_images=rest, duration=milliseconds, loop=0)
