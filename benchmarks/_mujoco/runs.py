"""One run of a learner, scored by its return on the env as Gymnasium ships it."""

import sys
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import clipagents
import clipenvs

from .. import _agents as agents
from .._curve import LearningCurve, Policy
from .._runner.run import Json

COLUMNS = ("steps", "probes", "wall_seconds", "cpu_seconds", "return")
_FIRST_EPISODE = 10**6  # its seed


def shac(settings: Json, seed: int) -> Json:
    def make() -> clipagents.Agent:
        env = clipenvs.wrap(settings["env"], clip=settings["clip"])
        return agents.build("SHAC", env, seed, settings)

    def score_now() -> float:
        probes.append(agent._core.problem.probes)
        if (key := agent.weights.tobytes()) not in scores:  # its best policy often stays
            scores[key] = score(lambda obs: agent.predict(obs)[0])
        return scores[key]

    def goes_on(agent: clipagents.Agent) -> bool:
        if curve.is_due(agent.num_timesteps):
            curve.record(agent.num_timesteps, finish=lambda: agent.weights)
        return not curve.is_over

    agents.advance(make(), 1)  # compile off the clock
    score, scores, probes = scorer(settings), dict[bytes, float](), list[int]()
    curve = LearningCurve(score_now, _due(settings), settings["goal"])
    agent = make()
    agent.learn(sys.maxsize // 2, callback=goes_on)
    return _result(curve.columns(), probes) | {"weights": agent.weights}


def model_free(learner: str, settings: Json, seed: int) -> Json:
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from .. import _sb3 as sb3

    def make() -> Any:
        keywords = dict(settings["hyperparameters"])
        env = DummyVecEnv([lambda: gymnasium.make(settings["env"])] * keywords.pop("n_envs"))
        return sb3.build(learner, VecNormalize(env) if learner == "PPO" else env, seed, keywords)

    columns = sb3.learning_curve(make, scorer(settings), _due(settings), settings["goal"])
    return _result(columns, [0] * len(columns["steps"]))


def sac(settings: Json, seed: int) -> Json:
    return model_free("SAC", settings, seed)


def scorer(settings: Json) -> Callable[[Policy], float]:
    envs = [gymnasium.make(settings["env"]) for _ in range(settings["episodes"])]

    def mean_return(policy: Policy) -> float:
        running = {env: env.reset(seed=_FIRST_EPISODE + i)[0] for i, env in enumerate(envs)}
        total = 0.0
        while running:
            actions = policy(np.array(list(running.values())))
            for env, action in zip(list(running), actions, strict=True):
                running[env], reward, terminated, truncated, _ = env.step(action)
                total += float(reward)
                if terminated or truncated:
                    del running[env]
        return total / len(envs)

    return mean_return


def _due(settings: Json) -> list[int]:
    budget, spacing = settings["budget"], settings["spacing"]
    return [*range(spacing, budget, spacing), budget]


def _result(columns: Json, probes: list[int]) -> Json:
    columns |= {"probes": probes, "return": columns.pop("score")}
    return {"curve": columns, "peak_megabytes": _peak_megabytes()}


def _peak_megabytes() -> float | None:
    """Of the whole process, which holds the scoring envs too, and may have served earlier runs."""
    if sys.platform == "win32":
        return None
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
