"""What a learner's file declares, and how that and a user's keywords become settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from clipenvs import _checks as checks
from clipenvs._compiler.loops import LANES
from clipenvs._interface import Problem

from ._settings import ATTEMPTS, PAPER, SLOW_MODEL_BATCH, Settings
from ._training.loop import Rule

Values = Mapping[str, Any]

# There are many ways to a goal, and descent keeps to the first that it finds. So an iteration's
# episodes are better spent on several attempts than on one.
_GOAL_BATCH, _GOAL_EPISODES = 4, 64

LEARNERS: dict[str, "Learner"] = {}


@dataclass(frozen=True)
class Learner:
    name: str
    rule: Rule
    settings: type[Settings]
    defaults: Values  # with a schedule for the rates
    adaptive: Values  # in place of those, where no schedule is asked for
    paper: Mapping[str, Values] = field(default_factory=dict)  # by env
    is_exact: bool = False  # whether the rule gives the cost's own gradient

    def __post_init__(self) -> None:
        LEARNERS[self.name] = self

    def resolved(
        self, problem: Problem, preset: str | None, start_count: int | None, given: Values
    ) -> Settings:
        checks.choice("preset", preset, (None, "paper"))
        values = dict(self.defaults) if preset is None else self._from_paper(problem.id)
        is_plain = preset is not None or _is(given.get("optimizer"), "sgd")
        is_scheduled = "learning_rate" in given or "half_life" in given
        if _is(given.get("half_life"), "auto") or not (is_plain or is_scheduled):
            values |= {"half_life": "auto", **self.adaptive}
        is_noisy = (values | dict(given)).get("exploration", 0) != 0
        has_one_start = not is_plain and problem.only_start() is not None
        has_attempts = "attempts" in self.settings.keywords() and not is_plain
        seeks_goal = has_attempts and bool(problem.goals)
        if start_count is not None:
            values["batch_size"] = start_count
            if given.get("batch_size", start_count) != start_count:
                raise ValueError("batch_size is the number of starts: give one or the other")
        elif not problem.is_compiled:
            values.setdefault("batch_size", SLOW_MODEL_BATCH)
        elif has_one_start and not is_noisy:
            values["batch_size"] = 1
        elif seeks_goal:
            values["batch_size"] = _GOAL_BATCH
        settings = self.settings(**values | dict(given))
        if not has_attempts or "attempts" in given or not problem.is_compiled:
            return settings
        is_fixed = (start_count is not None and not problem.is_random) or has_one_start
        room = _GOAL_EPISODES if seeks_goal else LANES if is_fixed else 1
        attempts = max(k for k in ATTEMPTS if k == 1 or k * settings.batch_size <= room)
        return self.settings(**values | dict(given), attempts=attempts)

    def _from_paper(self, env_id: str | None) -> dict[str, Any]:
        if env_id is None or env_id not in self.paper:
            covered = ", ".join(
                f"{name} on {env}" for name, each in LEARNERS.items() for env in each.paper
            )
            raise ValueError(
                f"the paper has no settings for {self.name} on {env_id or 'this env'}, only for "
                f"{covered}. Leave out preset to get the defaults"
            )
        return PAPER | dict(self.paper[env_id])


def _is(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word
