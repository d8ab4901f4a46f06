"""The design: which runs there are, when each stops, and which are timed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from clipenvs import _checks as checks
from clipenvs._extras import require

from .._agent_settings import settings_of
from .._compare.plan import MOST_SEEDS
from .._runner import Run
from .._runner.run import Json

FIRST_SEED = 1000  # no lower seed counts, since settings were chosen on those
EPISODES = 20
_QUICK_SEEDS, _QUICK_DIVISOR = 2, 10

# Each problem has the one whose return rose sooner by the clock, on seed 0.
PPO_KEYWORDS: dict[str, Json] = {
    "usual": {"n_envs": 8, "n_steps": 256},  # SB3's defaults, with their rollout split 8 ways
    "bold": {
        "n_envs": 16,
        "n_steps": 128,
        "batch_size": 256,
        "learning_rate": 1e-3,
        "policy_kwargs": {"log_std_init": -1},
    },
}


class Problem(NamedTuple):
    env: str
    goal: float | None
    limit: int  # SHAC's steps
    spacing: int  # steps between checkpoints
    seeds: int
    ppo_limit: int = 0
    ppo_seeds: int = 0
    ppo_keywords: str = "bold"


PROBLEMS = (
    Problem("InvertedPendulum-v5", 1000, 60_000, 2048, 5, 200_000, 5),
    Problem("InvertedDoublePendulum-v5", 9100, 60_000, 2048, 5, 200_000, 5),
    Problem("Hopper-v5", 3000, 300_000, 16_384, 5, 600_000, 5, "usual"),
    Problem("Walker2d-v5", 3000, 500_000, 16_384, 3),
    Problem("HalfCheetah-v5", None, 100_000, 16_384, 1),
    Problem("Swimmer-v5", None, 100_000, 16_384, 1),
    Problem("Ant-v5", None, 100_000, 16_384, 1),
)


@dataclass
class Arm:
    """One learner on one problem: a row of the table. Its results are filled in as they come."""

    problem: Problem
    learner: str
    clip: bool
    seeds: range
    limit: int
    results: dict[int, Json] = field(default_factory=dict)  # by seed
    timed: Json | None = None

    @property
    def name(self) -> str:
        return "PPO" if self.learner == "PPO" else "SHAC" if self.clip else "SHAC, unclipped"

    @property
    def is_raced(self) -> bool:
        return self.problem.ppo_seeds > 0 and (self.clip or self.learner == "PPO")

    def runs(self) -> list[Run]:
        """Each stops at the first checkpoint that reaches the goal, or at its last."""
        settings = self._settings()
        return [self._run(settings, seed) for seed in self.seeds]

    def timed_run(self, threads: int) -> Run:
        """The median run again, straight through to where it stopped. It takes the same steps."""
        seed = sorted(self.results, key=self._lateness)[len(self.results) // 2]
        steps = self.results[seed]["curve"]["steps"][-1]
        # PPO's small networks are no quicker on more threads, and its result would change.
        threads = 1 if self.learner == "PPO" else threads
        changes = {"budget": steps, "spacing": steps, "threads": threads}
        return self._run(self._settings() | changes, seed)

    def has_reached(self, seed: int) -> bool:
        curve, goal = self.results[seed]["curve"], self.problem.goal
        return goal is not None and curve["return"][-1] >= goal and curve["steps"][-1] <= self.limit

    def _lateness(self, seed: int) -> tuple[bool, int]:
        return not self.has_reached(seed), self.results[seed]["curve"]["steps"][-1]

    def _whole(self, steps: int) -> int:
        return steps - steps % self.problem.spacing or steps

    def _run(self, settings: Json, seed: int) -> Run:
        name = self.learner.lower()
        return Run(f"{__package__}.{name}:{name}", settings, seed)

    def _settings(self) -> Json:
        env, goal, _, spacing, *_ = self.problem
        budget = self._whole(self.limit)
        shared = {"env": env, "goal": goal, "budget": budget, "spacing": spacing}
        shared |= {"episodes": EPISODES, "threads": 1}
        if self.learner == "PPO":
            return shared | {"hyperparameters": PPO_KEYWORDS[self.problem.ppo_keywords]}
        return shared | {"clip": self.clip, "defaults": shac_defaults(env)}


def shac_defaults(env_id: str) -> Json:
    """No keyword is given. What the defaults come to is only recorded."""
    import clipagents
    import clipenvs

    return settings_of(clipagents.SHAC(clipenvs.wrap(env_id), seed=0))


def plan(
    learners: Sequence[str], problem: str | None, seeds: int | None, *, quick: bool
) -> list[Arm]:
    learners = [name.upper() for name in learners] or ["SHAC", "PPO"]
    checks.known_names("learner", learners, ("SHAC", "PPO"), ValueError)
    if problem is not None:
        checks.known_names("problem", [problem], [each.env for each in PROBLEMS], ValueError)
    if seeds is not None:
        checks.whole("seeds", seeds, at_most=MOST_SEEDS)

    def arm(each: Problem, learner: str, clip: bool, count: int, limit: int) -> Arm:
        count = min(count, _QUICK_SEEDS) if quick else seeds or count
        own = range(FIRST_SEED, FIRST_SEED + count)
        return Arm(each, learner, clip, own, limit // _QUICK_DIVISOR if quick else limit)

    arms = []
    for each in (each for each in PROBLEMS if problem in (None, each.env)):
        arms.append(clipped := arm(each, "SHAC", True, each.seeds, each.limit))
        if each.goal is not None:
            arms.append(replace(clipped, clip=False, results={}))
        if each.ppo_seeds:
            arms.append(arm(each, "PPO", False, each.ppo_seeds, each.ppo_limit))
    if not (arms := [each for each in arms if each.learner in learners]):
        raise ValueError(f"the suite does not run PPO on {problem}")
    require("mujoco", "mujoco")
    if any(each.learner == "PPO" for each in arms):
        require("stable_baselines3", "sb3")
    return arms
