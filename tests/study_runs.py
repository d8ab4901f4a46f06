"""Runs for the runner's tests. Worker processes import them by name."""

import os
import time
from pathlib import Path


def square(settings, seed):
    if seed in settings.get("raises", ()):
        raise ArithmeticError(f"seed {seed} is [bold]unlucky")
    if seed in settings.get("crashes", ()):
        os._exit(1)
    return {"value": settings["scale"] * seed**2}


def gated_flight(settings, seed):
    """A random policy's cost on the lander. From the third seed on, it waits for the gate."""
    import gymnasium

    folder = Path(settings["folder"])
    with (folder / f"began-{seed}").open("a") as log:
        print(os.getppid(), os.getpid(), file=log)
    while seed >= 2 and not (folder / "gate").exists():
        time.sleep(0.02)
    env = gymnasium.make("clipenvs:VerticalLander-v0")
    env.reset(seed=seed)
    env.action_space.seed(seed)
    cost, terminated = 0.0, False
    while not terminated:
        _, reward, terminated, _, _ = env.step(env.action_space.sample())
        cost -= reward
    return {"score": cost}
