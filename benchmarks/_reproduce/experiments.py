"""The learning experiments, and the one function that runs any of them."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import gymnasium
import numpy as np

LANDER, CARTPOLE = "VerticalLander-v0", "DurationCartPole-v0"
_CHECKPOINTS = 40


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

    def shortened(self) -> Self:
        return replace(self, iterations=self.iterations // 10, seeds=2)

    def with_at_least(self, seeds: int) -> Self:
        return replace(self, seeds=max(self.seeds, seeds))

    def checkpoints(self) -> list[int]:
        """Spaced evenly and geometrically, to show both how training ends and how it begins."""
        even = np.linspace(0, self.iterations, _CHECKPOINTS + 1)
        geometric = np.geomspace(1, self.iterations, _CHECKPOINTS)
        return sorted({round(iteration) for iteration in (*even, *geometric)})


def _paper(actor: float, critic: float | None = None) -> dict[str, Any]:
    rates = {} if critic is None else {"critic_learning_rate": critic}
    return {"preset": "paper", "learning_rate": actor, **rates}


# The paper gives no run lengths. These, and the numbers of seeds, fit two minutes on two cores.
EXPERIMENTS = (
    Experiment("lander-bptt", "BPTT", LANDER, "BPTT", _paper(0.01), 10_000, 20),
    Experiment("lander-dhp", "DHP", LANDER, "DHP", _paper(1e-3, 1e-5), 10_000, 12),
    Experiment("lander-hdp", "HDP", LANDER, "HDP", _paper(1e-5, 1e-5), 30_000, 6),
    Experiment(
        "lander-small-dt", "BPTT, dt = 0.01", LANDER, "BPTT", _paper(0.01), 500, 9, {"dt": 0.01}
    ),
    Experiment("lander-default", "BPTT, our defaults", LANDER, "BPTT", {}, 10_000, 12),
    Experiment("cartpole-bptt", "BPTT", CARTPOLE, "BPTT", _paper(0.1), 10_000, 10),
    # The paper gives DHP's two rates on the cart-pole the same symbol, so both readings are run.
    Experiment("cartpole-dhp", "DHP, fast critic", CARTPOLE, "DHP", _paper(1e-4, 0.01), 10_000, 5),
    Experiment(
        "cartpole-dhp-swapped", "DHP, fast actor", CARTPOLE, "DHP", _paper(0.01, 1e-4), 10_000, 5
    ),
)


def learn(settings: dict[str, Any], seed: int) -> dict[str, Any]:
    """Train one agent, and score it at each checkpoint: on the clipped env, whichever trains it."""
    import clipagents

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
            try:
                agent.learn(checkpoint - agent.iterations)
            except FloatingPointError:  # a result like any other: its last finite weights stand
                diverged = True
        score = agent.evaluate(judge, starts=starts)
        curves["cost"].append(score["cost"].mean())
        curves["duration"].append(score["duration"].mean())
        curves["ended"].append(score["terminated"].sum())
        curves["timesteps"].append(agent.num_timesteps)
    return {**curves, "diverged": diverged}
