"""One episode of an agent, as a GIF."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from PIL import Image

from clipagents import Agent
from clipenvs._atomic import write_bytes

_MOST_FRAMES = 500
_SHORTEST_FRAME_MS, _LAST_FRAME_MS = 20, 1000  # browsers slow down any frame that is shorter


def record_gif(agent: Agent, env: gymnasium.Env[Any, Any], path: Path, seed: int) -> int:
    """Returns the number of steps. A long episode is sped up by leaving out frames."""
    steps = max(_play(agent, env, seed))
    stride = math.ceil(steps / (_MOST_FRAMES - 1))
    first, *rest = (
        Image.fromarray(np.asarray(env.render())).quantize()
        for step in _play(agent, env, seed)
        if step % stride == 0 or step == steps
    )
    period = max(1000 / env.metadata.get("render_fps", 30), _SHORTEST_FRAME_MS)
    gif, durations = io.BytesIO(), [period] * len(rest) + [_LAST_FRAME_MS]
    first.save(gif, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    write_bytes(path, gif.getvalue())
    return steps


def _play(agent: Agent, env: gymnasium.Env[Any, Any], seed: int) -> Iterator[int]:
    """Yields the count of steps so far, with the env in that state."""
    obs, _ = env.reset(seed=seed)
    steps, terminated, truncated = 0, False, False
    yield steps
    while not (terminated or truncated):
        obs, _, terminated, truncated, _ = env.step(agent.predict(obs)[0])
        steps += 1
        yield steps
