"""A learner's return on the env as Gymnasium ships it, with the scoring kept off its clock."""

import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from clipenvs._checks import Array

from .._runner.run import Json

Policy = Callable[[Array], Any]  # for a batch of observations

COLUMNS = ("steps", "probes", "wall_seconds", "cpu_seconds", "return")
_FIRST_EPISODE = 10**6  # its seed


class Curve:
    """Its clocks start when it is made."""

    def __init__(self, settings: Json) -> None:
        self._settings, self._rows = settings, list[list[float]]()
        self._envs = [gymnasium.make(settings["env"]) for _ in range(settings["episodes"])]
        self._origin = _now()

    def is_due(self, steps: int) -> bool:
        spacing, last = self._settings["spacing"], self._rows[-1][0] if self._rows else 0
        return bool(steps // spacing > last // spacing or steps >= self._settings["budget"])

    def record(self, steps: int, probes: int, finish: Callable[[], Policy | None]) -> bool:
        """Add a checkpoint, and say whether to go on learning.

        `finish` gives the policy that a user who stopped here would get, or None if that has not
        changed. Its time counts for this checkpoint alone.
        """
        paused = _now()
        policy = finish()
        seconds = _now() - self._origin
        score = self._rows[-1][-1] if policy is None else self._score(policy)
        self._rows.append([steps, probes, *seconds, score])
        self._origin += _now() - paused
        goal = self._settings["goal"]
        return bool(steps < self._settings["budget"] and (goal is None or score < goal))

    def result(self) -> Json:
        columns = dict(zip(COLUMNS, zip(*self._rows, strict=True), strict=True))
        return {"curve": columns, "peak_megabytes": _peak_megabytes()}

    def _score(self, policy: Policy) -> float:
        running = {env: env.reset(seed=_FIRST_EPISODE + i)[0] for i, env in enumerate(self._envs)}
        total = 0.0
        while running:
            actions = policy(np.array(list(running.values())))
            for env, action in zip(list(running), actions, strict=True):
                running[env], reward, terminated, truncated, _ = env.step(action)
                total += float(reward)
                if terminated or truncated:
                    del running[env]
        return total / len(self._envs)


def _now() -> Array:
    return np.array([time.perf_counter(), time.process_time()])


def _peak_megabytes() -> float | None:
    """Of the whole process, which holds the scoring envs too, and may have served earlier runs."""
    if sys.platform == "win32":
        return None
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
