"""The job on which BPTT is timed: a cart-pole that stays up, with a gradient that is not zero.

So nobody pays for masked steps, and nobody can skip the backward pass.
"""

import dataclasses
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from clipagents import BPTT
from clipagents._training.network import Shape
from clipagents._training.progress import Progress
from clipenvs import ClippedEnv, System
from clipenvs._catalogue.cartpole import cartpole
from clipenvs._checks import Array

from .race import Work

STATE_COST = 0.01  # times the squared state, per unit time
LEARNING_RATE = 1e-9  # Adam does all its work, and the policy stays one that balances
_GAINS = (0.6, 0.2, 0.7, 0.15)  # of a linear controller, on the observation
_OTHER_WEIGHTS = 0.1
_START_SPREAD = (0.5, 0.0, 0.05, 0.0)
_STEPS_PER_CALL = 200_000  # a user asks for many small iterations at once


@cache
def costed_cartpole() -> System:
    return dataclasses.replace(cartpole(), cost=lambda x, u: STATE_COST * (x @ x))


@dataclass(frozen=True)
class Balancing:
    batch: int
    horizon: int = 300
    hidden: tuple[int, ...] = (6, 6)
    system: System = dataclasses.field(default_factory=costed_cartpole)

    @property
    def shape(self) -> Shape:
        return Shape(len(_GAINS), *self.hidden, 1)

    @property
    def steps(self) -> int:
        return self.batch * self.horizon

    @property
    def starts(self) -> Array:
        return np.random.default_rng(0).uniform(-1, 1, (self.batch, len(_GAINS))) * _START_SPREAD

    @property
    def weights(self) -> Array:
        """A linear controller on the output's shortcuts, and small weights everywhere else."""
        shape = self.shape
        spread = _OTHER_WEIGHTS / np.sqrt(shape.unit_count)
        weights = np.random.default_rng(1).uniform(-spread, spread, shape.weight_count)
        weights[-shape.unit_count + 1 :][: len(_GAINS)] = _GAINS
        return weights

    def agent(self, **settings: Any) -> BPTT:
        env = ClippedEnv(self.system, max_episode_steps=self.horizon)
        agent = BPTT(env, seed=0, starts=self.starts, hidden=self.hidden, **settings)
        agent._progress = Progress.initial(self.weights)
        return agent

    @cached_property
    def gradient(self) -> Array:
        """Of the mean cost, read off one step of plain descent at a rate of 1."""
        return self.weights - self.agent(optimizer="sgd", learning_rate=1.0).learn(1).weights

    def our_work(self, threads: int | None = None) -> Work:
        agent = self.agent(learning_rate=LEARNING_RATE, threads=threads)
        iterations = max(_STEPS_PER_CALL // self.steps, 1)

        def work() -> int:
            before = agent.num_timesteps
            agent.learn(iterations)
            if (steps := agent.num_timesteps - before) != iterations * self.steps:
                raise RuntimeError(f"the timed policy fell before its {self.horizon} steps were up")
            return steps

        work()
        if not agent.history["gradient_norm"].all():
            raise RuntimeError("the timed policy's gradient is zero")
        return work
