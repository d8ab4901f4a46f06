"""One run of an agent that learns through the env's derivatives."""

import warnings
from contextlib import suppress

import gymnasium

import clipagents

from .._agent_settings import settings_of
from .._runner.run import Json
from .scoring import LearningCurve, checkpoints, score


def recorded(learner: str, env_id: str, given: Json) -> Json:
    """The keywords that are given. What the defaults come to is only recorded."""
    agent = getattr(clipagents, learner)(env_id, seed=0, **given)
    return {"hyperparameters": given, "defaults": settings_of(agent)}


def train(settings: Json, seed: int) -> Json:
    # Being stuck is a result, and is expected of many unclipped runs.
    with warnings.catch_warnings(action="ignore", category=clipagents.StuckWarning):
        return _curve(settings, seed)


def _curve(settings: Json, seed: int) -> Json:
    env, scoring = gymnasium.make(settings["env"], clip=settings["clip"]), settings["scoring"]

    def build() -> clipagents.Agent:
        learner: type[clipagents.Agent] = getattr(clipagents, settings["learner"])
        return learner(env, seed=seed, threads=1, **settings["hyperparameters"])

    build().learn(1)  # compile off the clock, or a process's first run would pay for the rest
    agent = build()
    curve = LearningCurve(
        lambda: score(lambda obs: agent.predict(obs)[0], scoring, settings["env"])
    )
    curve.record(0)
    for iterations in checkpoints(settings["budget"], scoring["checkpoints"]):
        # Sticking is a result, and so is divergence: the last finite weights stand.
        quiet = warnings.catch_warnings(action="ignore", category=clipagents.StuckWarning)
        with quiet, suppress(FloatingPointError):
            agent.learn(iterations - agent.iterations)
        curve.record(agent.num_timesteps)
    return curve.columns()
