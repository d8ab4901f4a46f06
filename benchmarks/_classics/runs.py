"""One learner on one classic problem."""

from typing import Any, cast

import gymnasium
import numpy as np

from clipenvs._checks import Array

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
        self._scoring: Json = settings.get("scoring", {"episodes": 1, "seed": 0})
        self._env = cast(Any, gymnasium.make_vec(settings["env"], self._scoring["episodes"]))
        if self._env.num_envs > 1 and self._env.system.constraints:
            raise NotImplementedError("the suite has no rule for constraints under noise")

    def __call__(self, policy: Policy) -> float:
        def watched(obs: Array) -> Any:
            self._states.append(self._env.state[0])
            self._actions.append((actions := policy(obs))[0])
            return actions

        self._states, self._actions = list[Array](), list[Array]()
        self._policy = policy
        self._last = play(watched, self._env, seed=self._scoring["seed"])
        return float(self._last.cost.mean())

    def result(self, curve: Json) -> Json:
        """Of the last policy. Under noise a miss is one of the risks that the cost holds."""
        found = {"cost": curve["score"][-1], "arrived": True}
        found |= {name: curve[name][-1] for name in ("steps", "cpu_seconds")}
        if self._env.num_envs > 1:
            seeds = self._scoring["seed"] + 1 + np.arange(self._scoring["last_batches"])
            costs = [play(self._policy, self._env, seed=int(seed)).cost for seed in seeds]
            return found | {"cost": np.mean(costs), "curve": curve}
        system, boundary = self._env.system, int(self._last.boundary[0])
        found["arrived"] = boundary >= 0 and self._env.boundary_names[boundary] in system.goal
        return found | ({"violation": self._violation()} if system.constraints else {})

    def _violation(self) -> float:
        """The worst in the episode, in units of its tolerance.

        `info` has only a vector's worst entry, and each entry has a scale of its own.
        """
        system, states = self._env.system, np.array([*self._states, self._env.state[0]])
        low, high = np.array(list(system.action.values())).T
        actions = low + (high - low) * (np.clip(self._actions, -1, 1) + 1) / 2
        both_ends = np.vstack([np.hstack([ends, actions]) for ends in (states[:-1], states[1:])])
        stated = system._constraints
        readings = [*stated.path.on_rows(both_ends), *stated.end.on_rows(states[-1:])]
        shares = [
            np.maximum(row.lower - values, values - row.upper).max() / (row.tolerance * row.scale)
            for row, values in zip([*stated.path_rows, *stated.end_rows], readings, strict=True)
        ]
        return float(np.max([0, *shares]))
