"""One run of SHAC on a wrapped env."""

import sys
import warnings

import numpy as np

import clipagents
import clipenvs

from .._runner.run import Json
from .scoring import Curve, Policy


def shac(settings: Json, seed: int) -> Json:
    def new_agent() -> clipagents.SHAC:
        env = clipenvs.wrap(settings["env"], clip=settings["clip"])
        return clipagents.SHAC(env, seed=seed, threads=settings["threads"])

    with warnings.catch_warnings(action="ignore", category=clipagents.StuckWarning):
        new_agent().learn(1)  # compile off the clock
    curve, scored = Curve(settings), np.empty(0)
    agent = new_agent()

    def finish() -> Policy | None:
        nonlocal scored
        before, scored = scored, agent.weights
        return None if np.array_equal(before, scored) else lambda obs: agent.predict(obs)[0]

    def goes_on(agent: clipagents.SHAC) -> bool:
        steps = agent.num_timesteps
        return not curve.is_due(steps) or curve.record(steps, agent._problem.probes, finish)

    agent.learn(sys.maxsize // 2, callback=goes_on)
    return curve.result() | {"weights": scored}
