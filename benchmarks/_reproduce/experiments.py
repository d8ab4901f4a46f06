"""The learning experiments, and the one function that runs any of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import gymnasium
import numpy as np

import clipagents

from .._agents import advance, check_source, settings_of
from .._starts import paper_starts
from .._study import Request

LANDER, CARTPOLE = "VerticalLander-v0", "DurationCartPole-v0"
_CHECKPOINTS = 40
# The paper's preset never changes, so its stored runs stay good. They are found by these names,
# which had these values wherever a learner had no use for them.
_PRESET_RECORD: dict[str, Any] = {
    **dict.fromkeys(["learning_rate", "half_life", "hidden", "batch_size", "optimizer"]),
    **dict.fromkeys(["weight_decay", "exploration", "is_summed", "critic_scale"]),
    "betas": [0.0, 0.9],
    "critic_hidden": [6, 6],
    "critic_products": False,
    "critic_learning_rate": 0.04,
    "bootstrap": False,
    "lam": 0.0,
    "gradient_weight": 0.0,
}


@dataclass(frozen=True)
class Experiment:
    """One learner on one env. Each seed is run clipped and unclipped, from the same weights."""

    name: str
    title: str
    env_id: str
    agent: str
    options: dict[str, Any]
    iterations: int
    seeds: int
    env: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """Every setting of the agent, the defaults and the preset's included."""
        learner, starts = getattr(clipagents, self.agent), paper_starts(self.env_id)
        settings = settings_of(learner(self.env_id, starts=starts, **self.options))
        if "preset" not in self.options:
            return settings
        del settings["betas"]  # which the paper's SGD never reads
        return {name: settings.get(name, unused) for name, unused in _PRESET_RECORD.items()}

    def as_asked(self, asked: Request) -> Self:
        """Here --seeds is the least number, since the paper's claims need different ones."""
        seeds = max(len(asked.seed_range(self.seeds)), 0 if asked.quick else self.seeds)
        return replace(self, iterations=asked.budget(self.iterations), seeds=seeds)

    def checkpoints(self) -> list[int]:
        """Spaced evenly and geometrically, to show both how training ends and how it begins."""
        even = np.linspace(0, self.iterations, _CHECKPOINTS + 1)
        geometric = np.geomspace(1, self.iterations, _CHECKPOINTS)
        return sorted({round(iteration) for iteration in (*even, *geometric)})


_PAPER = {"preset": "paper"}
# The paper gives DHP's two rates on the cart-pole the same symbol, so both readings are run.
_SWAPPED = _PAPER | {"learning_rate": 0.01, "critic_learning_rate": 1e-4}

# The paper's text gives no run lengths. These, and the numbers of seeds, fit three minutes on two
# cores. Six seeds are the fewest that give an interval. HDP's gaps spread by about 1.4 points,
# so it takes 20 to confine their median to the margin.
EXPERIMENTS = (
    Experiment("lander-bptt", "BPTT", LANDER, "BPTT", _PAPER, 10_000, 20),
    Experiment("lander-dhp", "DHP", LANDER, "DHP", _PAPER, 10_000, 12),
    Experiment("lander-hdp", "HDP", LANDER, "HDP", _PAPER, 30_000, 20),
    Experiment("lander-small-dt", "BPTT, dt = 0.01", LANDER, "BPTT", _PAPER, 500, 6, {"dt": 0.01}),
    Experiment("lander-default", "BPTT, our defaults", LANDER, "BPTT", {}, 10_000, 6),
    Experiment("cartpole-bptt", "BPTT", CARTPOLE, "BPTT", _PAPER, 1_000, 10),
    Experiment("cartpole-dhp", "DHP, fast critic", CARTPOLE, "DHP", _PAPER, 10_000, 5),
    Experiment("cartpole-dhp-swapped", "DHP, fast actor", CARTPOLE, "DHP", _SWAPPED, 10_000, 5),
)


def learn(settings: dict[str, Any], seed: int) -> dict[str, Any]:
    """Train one agent, and score it at each checkpoint: on the clipped env, whichever trains it."""
    check_source(settings)
    env_id, starts = f"clipenvs:{settings['env_id']}", np.array(settings["starts"])
    judge = gymnasium.make(env_id, clip=True, **settings["env"])
    env = gymnasium.make(env_id, clip=settings["clip"], **settings["env"])
    agent = getattr(clipagents, settings["agent"])(
        env, seed=seed, starts=starts, threads=1, **settings["options"]
    )
    curves: dict[str, list[float]] = {"cost": [], "duration": [], "ended": [], "timesteps": []}
    diverged = False
    for checkpoint in settings["checkpoints"]:
        if checkpoint > agent.iterations and not diverged:
            diverged = not advance(agent, checkpoint)
        score = agent.evaluate(judge, starts=starts)
        curves["cost"].append(score["cost"].mean())
        curves["duration"].append(score["duration"].mean())
        curves["ended"].append(score["terminated"].sum())
        curves["timesteps"].append(agent.num_timesteps)
    return {**curves, "diverged": diverged}
