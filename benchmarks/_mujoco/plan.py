"""The design: which runs there are, when each stops, and which are timed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import clipenvs
from clipenvs._extras import require

from .._agents import recorded
from .._runner import Run
from .._runner.run import Json
from .._study import Request, Study

FIRST_SEED = 1000  # no lower seed counts, since settings were chosen on those
EPISODES = 20
_FUNCTIONS = {"SHAC": "runs:shac", "PPO": "ppo:ppo", "SAC": "runs:sac"}
_BY_DEFAULT = ("SHAC", "PPO")  # a run of SAC takes hours

# Each problem has the set for PPO whose return rose sooner by the clock, on seed 0.
_USUAL = {"n_envs": 8, "n_steps": 256}  # SB3's defaults, with their rollout split 8 ways
_BOLD = {
    "n_envs": 16,
    "n_steps": 128,
    "batch_size": 256,
    "learning_rate": 1e-3,
    "policy_kwargs": {"log_std_init": -1},
}
_SAC = {"n_envs": 1, "learning_starts": 10_000}


class Entrant(NamedTuple):
    learner: str
    limit: int  # steps
    seeds: int
    keywords: Json | None = None  # for SB3


class Problem(NamedTuple):
    env: str
    goal: float | None
    spacing: int  # steps between checkpoints
    entrants: list[Entrant]
    tries_unclipped: bool = True


_ON_PENDULUMS = [Entrant("SHAC", 60_000, 5), Entrant("PPO", 200_000, 5, _BOLD)]
_ON_HOPPER = [
    Entrant("SHAC", 300_000, 5),
    Entrant("PPO", 600_000, 5, _USUAL),
    Entrant("SAC", 500_000, 1, _SAC),
]
PROBLEMS = (
    Problem("InvertedPendulum-v5", 1000, 2048, _ON_PENDULUMS),
    Problem("InvertedDoublePendulum-v5", 9100, 2048, _ON_PENDULUMS),
    Problem("Hopper-v5", 3000, 16_384, _ON_HOPPER),
    Problem("Walker2d-v5", 3000, 16_384, [Entrant("SHAC", 500_000, 3)]),
    Problem("HalfCheetah-v5", None, 16_384, [Entrant("SHAC", 100_000, 1)], False),
    Problem("Swimmer-v5", 280, 16_384, [Entrant("SHAC", 300_000, 4)], False),
    Problem("Ant-v5", 2000, 16_384, [Entrant("SHAC", 500_000, 1)], False),
)


@dataclass(frozen=True)
class Arm:
    """One learner on one problem: a row of the table.

    Each run stops at the first checkpoint that reaches the goal, or at its last.
    """

    problem: Problem
    name: str
    limit: int
    runs: list[Run]

    @property
    def is_raced(self) -> bool:
        return len(self.problem.entrants) > 1 and self.name in _FUNCTIONS

    def has_reached(self, curve: Json) -> bool:
        goal = self.problem.goal
        return goal is not None and curve["return"][-1] >= goal and curve["steps"][-1] <= self.limit

    def timed_run(self, study: Study, threads: int) -> Run:
        """The median run again, straight through to where it stopped. It takes the same steps."""

        def lateness(run: Run) -> tuple[bool, int]:
            return not self.has_reached(study[run]["curve"]), study[run]["curve"]["steps"][-1]

        run = sorted(self.runs, key=lateness)[len(self.runs) // 2]
        if self.name == "SAC":  # too slow to run twice
            return run
        _, steps = lateness(run)
        # PPO's small networks are no quicker on more threads, and its result would change.
        changes = {
            "budget": steps,
            "spacing": steps,
            "threads": threads if self.name == "SHAC" else 1,
        }
        return replace(run, settings=run.settings | changes)


def plan(asked: Request) -> list[Arm]:
    learners = asked.learners_among(_FUNCTIONS) if asked.learners else _BY_DEFAULT
    env_ids = asked.problems_among([each.env for each in PROBLEMS])
    require("mujoco", "mujoco")
    arms = [
        arm
        for problem in PROBLEMS
        for entrant in problem.entrants
        if problem.env in env_ids and entrant.learner in learners
        for arm in _arms(problem, entrant, asked)
    ]
    if not arms:
        raise ValueError(f"the suite does not run {' or '.join(learners)} on {asked.problem}")
    return arms


def _arms(problem: Problem, entrant: Entrant, asked: Request) -> list[Arm]:
    limit, function = asked.budget(entrant.limit), f"{__package__}.{_FUNCTIONS[entrant.learner]}"
    shared = {"env": problem.env, "goal": problem.goal, "spacing": problem.spacing}
    shared |= {
        "budget": limit - limit % problem.spacing or limit,
        "episodes": EPISODES,
        "threads": 1,
    }
    if entrant.learner == "SHAC":
        own = recorded("SHAC", clipenvs.wrap(problem.env), {})
        by_name = {"SHAC": own | {"clip": True}}
        if problem.tries_unclipped:
            by_name["SHAC, unclipped"] = own | {"clip": False}
    else:
        require("stable_baselines3", "sb3")
        by_name = {entrant.learner: {"hyperparameters": entrant.keywords}}
    seeds = asked.seed_range(entrant.seeds, FIRST_SEED)
    return [
        Arm(problem, name, limit, [Run(function, shared | settings, seed) for seed in seeds])
        for name, settings in by_name.items()
    ]
