"""One run of an agent that learns through the env's derivatives."""

import gymnasium

from .. import _agents as agents
from .._curve import checkpoints
from .._runner.run import Json
from .scoring import score


def train(settings: Json, seed: int) -> Json:
    env, scoring = gymnasium.make(settings["env"], clip=settings["clip"]), settings["scoring"]
    return agents.learning_curve(
        lambda: agents.build(settings["learner"], env, seed, settings),
        lambda policy: score(policy, scoring, settings["env"]),
        [0, *checkpoints(settings["budget"], scoring["checkpoints"])],
    )
