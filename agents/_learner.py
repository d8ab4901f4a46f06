"""What a learner's file declares, and how that and a user's keywords become settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from clipenvs import _checks as checks
from clipenvs._compiler.loops import LANES
from clipenvs._interface import Problem

from ._kernels.backward import Rule
from ._settings import ATTEMPTS, Settings, is_word
from ._training.fixed_search import FixedSearch
from ._training.plain import PlainTrainer
from ._training.sampled_search import SampledSearch
from ._training.trainer import Trainer

Values = Mapping[str, Any]

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"  # the paper's
_COMMON = {"hidden": (6, 6), "optimizer": "adam", "weight_decay": 0.0, "exploration": 0.0}
_PAPER = {"optimizer": "sgd", "batch_size": 5}
_BATCH, _SLOW_MODEL_BATCH = 32, 4
# To meet constraints to three digits from many starts takes more examples, and a larger network.
_SAMPLE, _CONSTRAINED_HIDDEN = 256, (12, 12)
# There are many ways to a goal, and descent keeps to the first that it finds. So an iteration's
# episodes are better spent on several attempts than on one.
_GOAL_BATCH, _GOAL_EPISODES = 4, 64

LEARNERS: dict[str, "Learner"] = {}


@dataclass(frozen=True)
class Learner:
    name: str
    rule: Rule  # for whole episodes
    settings: type[Settings]
    defaults: Values = field(default_factory=dict)  # for the keywords that default to None
    paper: Mapping[str, Values] = field(default_factory=dict)  # in place of those, by env
    sgd_defaults: Values = field(default_factory=dict)  # in place of those, with optimizer="sgd"
    sgd_half_life: float = 500.0  # what "auto" means where there is no search
    meets_constraints: bool = False
    own_trainer: type[Trainer] | None = None  # in place of the search

    def __post_init__(self) -> None:
        LEARNERS[self.name] = self

    def facts(self) -> dict[str, Any]:
        """For its docstring."""
        both = {
            k: f'{self.defaults[k]}, or {v} with "sgd"'
            for k, v in self.sgd_defaults.items()
            if v != self.defaults[k]
        }
        return {**_COMMON, **self.defaults, **both, "sgd_half_life": self.sgd_half_life}

    def trainer(self, settings: Settings, is_fixed: bool = False) -> type[Trainer]:
        """The two searches differ only in how they go on, and keep the same state."""
        if settings.is_plain:
            return PlainTrainer
        return self.own_trainer or (FixedSearch if is_fixed else SampledSearch)

    def resolved(
        self, problem: Problem, preset: str | None, start_count: int | None, given: Values
    ) -> Settings:
        """`given` leaves out each keyword whose default is None, and is."""
        checks.choice("preset", preset, (None, "paper"))
        defaults = self.defaults if preset is None else self._from_paper(problem.id)
        if preset is None and is_word(given.get("optimizer"), "sgd"):
            defaults = {**defaults, **self.sgd_defaults}
        values: dict[str, Any] = {**_COMMON, **defaults, **given}
        values.setdefault("near_misses", problem.is_compiled)
        values["is_plain"] = preset is not None or is_word(values["optimizer"], "sgd")
        if values["is_plain"] and is_word(values["half_life"], "auto"):
            values["half_life"] = None if preset else self.sgd_half_life
        has_rivals = not values["is_plain"] and not self.own_trainer and problem.is_compiled
        has_one_start = not values["is_plain"] and problem.only_start() is not None
        seeks_goal = has_rivals and bool(problem.goals)
        if start_count is not None:
            if given.get("batch_size", start_count) != start_count:
                raise ValueError("batch_size is the number of starts: give one or the other")
            values["batch_size"] = start_count
        elif not problem.is_compiled:
            values.setdefault("batch_size", _SLOW_MODEL_BATCH)
        elif has_one_start and values["exploration"] == 0:
            values.setdefault("batch_size", 1)
        elif problem.limits.names:
            values.setdefault(
                "batch_size", _SAMPLE if has_firm_constraints(problem) else 2 * _BATCH
            )
            values["hidden"] = given.get("hidden", _CONSTRAINED_HIDDEN)
        elif problem.is_random:
            values.setdefault("batch_size", _BATCH // 2 if seeks_goal else _BATCH)
        values.setdefault("batch_size", _GOAL_BATCH if seeks_goal else _BATCH)
        settings = self.settings(**values)
        if not has_rivals or "attempts" in given:
            return settings
        is_fixed = (start_count is not None and not problem.is_random) or has_one_start
        room = _GOAL_EPISODES if seeks_goal else LANES if is_fixed else 1
        room = min(room, _BATCH) if problem.is_random else room
        attempts = max(k for k in ATTEMPTS if k == 1 or k * settings.batch_size <= room)
        return replace(settings, attempts=attempts)

    def check_constraints(self, problem: Problem, settings: Settings) -> None:
        """Refuse those that it would ignore."""
        limits = problem.limits
        if limits.names and (settings.is_plain or not self.meets_constraints):
            who = f"{self.name} with plain updates" if self.meets_constraints else self.name
            raise ValueError(
                f"{who} cannot meet this env's constraints ({', '.join(map(repr, limits.names))}). "
                "Use BPTT, with no optimizer or preset"
            )
        if limits.chances and not (settings.near_misses and problem.is_clipped):
            raise ValueError(
                f"the constraint {limits.chances[0].name!r} limits a risk, whose gradient is that "
                "of near misses: it needs clip=True and near_misses=True"
            )

    def _from_paper(self, env_id: str | None) -> dict[str, Any]:
        if env_id is None or env_id not in self.paper:
            covered = ", ".join(
                f"{name} on {env}" for name, each in LEARNERS.items() for env in each.paper
            )
            raise ValueError(
                f"the paper has no settings for {self.name} on {env_id or 'this env'}, only for "
                f"{covered}. Leave out preset to get the defaults"
            )
        return _PAPER | dict(self.paper[env_id])


def has_firm_constraints(problem: Problem) -> bool:
    """Whether it has some, and no chance stands between a policy and meeting them."""
    return bool(problem.limits.names) and not (problem.has_noise or problem.limits.chances)
