"""One yardstick for every learner: held-out starts on the clipped env."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from clipenvs._checks import Array

from .._runner.run import Json
from .discrete_actions import DiscreteActions

Policy = Callable[[Array], Any]


def held_out_starts(system: Any, scoring: Json) -> Array:
    """Drawn here, so that they stay the same whichever way a vector env draws its own."""
    low, high = system.start
    rng = np.random.default_rng(scoring["starts_seed"])
    return rng.uniform(low, high, (scoring["starts"], len(low)))


def score(policy: Policy, scoring: Json, env_id: str, levels: int | None = None) -> float:
    """The mean discounted cost, or the mean duration in steps, over the held-out starts."""
    native: Any = gymnasium.make_vec(env_id, scoring["starts"], clip=True)
    env = native if levels is None else DiscreteActions(native, levels)
    obs, _ = env.reset(options={"state": held_out_starts(native.system, scoring)})
    totals = {"cost": np.zeros(env.num_envs), "duration": np.zeros(env.num_envs)}
    is_live, discount = np.ones(env.num_envs, dtype=np.bool_), 1.0
    while is_live.any():
        obs, reward, terminated, truncated, info = env.step(policy(obs))
        totals["cost"] -= is_live * discount * reward
        totals["duration"] += is_live * info["fraction"]
        is_live &= ~(terminated | truncated)
        discount *= native.gamma
    return float(totals[scoring["measure"]].mean())


class LearningCurve:
    """Scores against env steps and time. The clocks stop while a policy is being scored."""

    def __init__(self, score_now: Callable[[], float]) -> None:
        self._score_now = score_now
        self._points: list[tuple[float, ...]] = []
        self._wall = self._cpu = 0.0
        self._start_clocks()

    def _start_clocks(self) -> None:
        self._since = time.perf_counter(), time.process_time()

    def record(self, steps: int) -> None:
        self._wall += time.perf_counter() - self._since[0]
        self._cpu += time.process_time() - self._since[1]
        self._points.append((steps, self._wall, self._cpu, self._score_now()))
        self._start_clocks()

    def columns(self) -> Json:
        names = "steps", "wall_seconds", "cpu_seconds", "score"
        return dict(zip(names, map(list, zip(*self._points, strict=True)), strict=True))


def checkpoints(budget: int, count: int) -> list[int]:
    """When to score: evenly on a log scale, up to the whole budget.

    Each is at most three times the one before, and the first is at least a thousandth of the last.
    """
    spaced = np.geomspace(budget, max(1, budget / min(1000, 3 ** (count - 1))), count)
    return sorted({round(point) for point in spaced.tolist()})
