"""One learner on one classic problem."""

from typing import Any

import gymnasium

from .. import _agents as agents
from .._curve import Policy, checkpoints
from .._episodes import play
from .._runner.run import Json


def agent(settings: Json, seed: int) -> Json:
    judge = Judge(settings)
    curve = agents.learning_curve(
        lambda: agents.build(settings["learner"], settings["env"], seed, settings),
        judge,
        _due(settings),
    )
    return judge.result(curve)


def ppo(settings: Json, seed: int) -> Json:
    from stable_baselines3.common.vec_env import VecNormalize

    from clipenvs.sb3 import make_vec_env

    from .. import _sb3 as sb3

    keywords, judge = dict(settings["hyperparameters"]), Judge(settings)
    raw = make_vec_env(settings["env"], keywords.pop("n_envs"), seed=seed)
    env = VecNormalize(raw, gamma=keywords["gamma"])  # the problems are in their sources' units
    curve = sb3.learning_curve(lambda: sb3.build("PPO", env, seed, keywords), judge, _due(settings))
    return judge.result(curve)


def _due(settings: Json) -> list[int]:
    return checkpoints(settings["budget"], settings.get("scoring", {}).get("checkpoints", 1))


class Judge:
    """Scores a policy on the problem's one episode, or under noise on many that no run has seen."""

    def __init__(self, settings: Json) -> None:
        self._scoring = settings.get("scoring", {"episodes": 1, "seed": 0})
        self._env: Any = gymnasium.make_vec(settings["env"], self._scoring["episodes"])

    def __call__(self, policy: Policy) -> float:
        self._last = play(policy, self._env, seed=self._scoring["seed"])
        return float(self._last["cost"].mean())

    def result(self, curve: Json) -> Json:
        """Of the last policy. Under noise a miss is one of the risks that the cost holds."""
        found = {"cost": curve["score"][-1], "arrived": True}
        found |= {name: curve[name][-1] for name in ("steps", "cpu_seconds")}
        if self._scoring["episodes"] > 1:
            return found | {"curve": curve}
        boundary, goals = int(self._last["boundary"][0]), self._env.system.goal
        found["arrived"] = boundary >= 0 and (
            not goals or self._env.boundary_names[boundary] in goals
        )
        return found
