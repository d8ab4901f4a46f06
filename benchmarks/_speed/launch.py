"""The row that times a whole process, from its launch to a solved cart-pole.

Each seed is first learnt here, with scoring, to find how many steps it needs. A new process then
takes just those steps, so it scores nothing.
"""

import math
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from . import fresh_process, solving
from .race import OURS, Effort
from .results import Result, Timing

GOAL = min(solving.GOALS)
_PROGRAMS = {
    OURS: """
import clipagents
learner = clipagents.BPTT({settings[env]!r}, seed={seed})
learner.learn({settings[budget]}, callback=lambda _: learner.num_timesteps < {steps})
print(learner.num_timesteps)
""",
    solving.PPO: """
import sys
sys.modules["torch.utils.tensorboard"] = None  # SB3 imports it if it can, and PPO has no use for it
import torch
from clipbench._compare import model_free
torch.set_num_threads(1)
learner = model_free.build({settings!r}, {seed})
learner.learn({settings[budget]}, callback=lambda *_: learner.num_timesteps <= {steps})
print(min(learner.num_timesteps, {steps}))
""",
}


def measure(effort: Effort) -> Iterator[Result]:
    learners, skipped = solving.learners(effort)
    cached, empty = f"{OURS}, cached", f"{OURS}, empty cache"
    samples: dict[str, list[float]] = {cached: [], empty: []}
    for seed in range(effort.seeds):
        with TemporaryDirectory() as cache:
            for name, (settings, learn) in learners.items():
                curve = learn(settings, seed, GOAL)
                points = zip(curve["steps"], curve["score"], strict=True)
                steps = next((steps for steps, score in points if score >= GOAL), None)
                program = _PROGRAMS[name].format(settings=settings, seed=seed, steps=steps)
                for label in (empty, cached) if name == OURS else (name,):
                    samples.setdefault(label, []).append(_seconds(program, steps, cache))
    timings = [Timing(name, each, name == solving.PPO) for name, each in samples.items()]
    yield Result(f"From launch to a mean duration of {GOAL}", "s", timings, skipped)


def _seconds(program: str, steps: int | None, cache: str) -> float:
    if steps is None:
        return math.inf
    done = fresh_process.run(program, CLIPENVS_CACHE_DIR=cache)
    if int(done.printed) != steps:
        raise RuntimeError(f"a new process took {done.printed} steps, where this one took {steps}")
    return done.seconds
