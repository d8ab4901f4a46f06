"""Which learners run on which problems, and for how long."""

from typing import Any, NamedTuple

import gymnasium

import clipenvs
from clipenvs._extras import require

from .._agents import recorded
from .._runner import Run
from .._runner.run import Json
from .._study import Request


class Learner(NamedTuple):
    algorithm: str
    seeds: int
    budget: int | None  # iterations, or PPO's steps. None if it runs only under noise
    noisy_budget: int
    keywords: Json


LEARNERS = {
    "BPTT": Learner("BPTT", 10, 5000, 3000, {}),
    "BPTT-NO-NEAR-MISSES": Learner("BPTT", 10, None, 3000, {"near_misses": False}),
    "DHP": Learner("DHP", 5, 5000, 3000, {}),
    "VGL": Learner("VGL", 5, 5000, 3000, {}),
    "SHAC": Learner("SHAC", 3, None, 1000, {}),
    "PPO": Learner(
        "PPO",
        3,
        100_000,
        400_000,
        {"n_envs": 16, "n_steps": 128, "batch_size": 512, "gamma": 0.999},
    ),
}
# Each checkpoint meets the same batch of episodes, and the last policy so many batches of others.
NOISY_SCORING = {"episodes": 2500, "seed": 20_130_222, "checkpoints": 20, "last_batches": 16}


class Entry(NamedTuple):
    """One learner on one problem. It has no runs if the learner refuses the problem."""

    problem: str
    learner: str
    is_noisy: bool
    runs: list[Run]


def plan(asked: Request) -> list[Entry]:
    entries = []
    for env_id in asked.problems_among(clipenvs.optima()):
        env: Any = gymnasium.make(env_id).unwrapped
        is_noisy = env.system.noise is not None
        for name in asked.learners_among(LEARNERS):
            learner = LEARNERS[name]
            if learner.algorithm == "PPO" and env.system.constraints:
                continue  # its rewards say nothing of them
            if budget := learner.noisy_budget if is_noisy else learner.budget:
                shared = {
                    "learner": learner.algorithm,
                    "env": env_id,
                    "budget": asked.budget(budget),
                }
                shared |= {"scoring": NOISY_SCORING} if is_noisy else {}
                runs = _runs(learner, shared, asked.seed_range(learner.seeds), env.system)
                entries.append(Entry(env_id, name, is_noisy, runs))
    if not entries:
        raise ValueError(f"the suite does not run {' or '.join(asked.learners)} on {asked.problem}")
    return entries


def _runs(learner: Learner, shared: Json, seeds: range, system: Any) -> list[Run]:
    if learner.algorithm == "PPO":
        require("stable_baselines3", "sb3")
        function, own = "ppo", {"hyperparameters": learner.keywords}
    else:
        try:
            function, own = "agent", recorded(learner.algorithm, shared["env"], learner.keywords)
        except (TypeError, ValueError, NotImplementedError) as error:
            if (
                system.constraints
                and learner.algorithm in str(error)
                and "constraint" in str(error)
            ):
                return []
            raise
    return [Run(f"{__package__}.runs:{function}", shared | own, seed) for seed in seeds]
