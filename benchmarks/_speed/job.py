"""A job on which BPTT is timed. Every episode lasts its whole horizon and has a gradient, so
nobody pays for masked steps, and nobody can skip the backward pass."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from clipagents import BPTT
from clipagents._shape import Shape
from clipenvs import ClippedEnv, System
from clipenvs._checks import Array

from .race import Work

LEARNING_RATE = 1e-9  # Adam does all its work, and the policy stays as it is
_STEPS_PER_CALL = 200_000  # a user asks for many small iterations at once


class Job(ABC):
    batch: int
    horizon: int
    hidden: tuple[int, ...]
    system: System

    @property
    @abstractmethod
    def starts(self) -> Array: ...

    @property
    @abstractmethod
    def weights(self) -> Array: ...

    @abstractmethod
    def peer_cost(self, xp: Any, scan: Any, layers: Any, is_batch_first: bool, starts: Any) -> Any:
        """The mean cost as a peer works it out, from starts of shape (n, batch).

        `scan(step, carry, discounts)` is the loop over time, and returns the last carry.
        """

    @property
    def shape(self) -> Shape:
        return Shape(len(self.system.state), *self.hidden, len(self.system.action))

    @property
    def steps(self) -> int:
        return self.batch * self.horizon

    def agent(self, **settings: Any) -> BPTT:
        env = ClippedEnv(self.system, max_episode_steps=self.horizon)
        given: dict[str, Any] = {"hidden": self.hidden, "attempts": 1, **settings}
        return BPTT(env, seed=0, starts=self.starts, warm_start=self.weights, **given)

    @cached_property
    def gradient(self) -> Array:
        """Of the mean cost."""
        return self.agent().value_and_grad(starts=self.starts)[1]

    def our_work(self, threads: int | None = None) -> Work:
        agent = self.agent(learning_rate=LEARNING_RATE, half_life=None, threads=threads)
        iterations = max(_STEPS_PER_CALL // self.steps, 1)

        def work() -> int:
            agent.learn(iterations)
            return iterations * self.steps  # any spent on judging a policy count against us

        work()
        if not np.allclose(agent.history["duration"], self.horizon, rtol=1e-12):
            raise RuntimeError(f"the timed policy fell before its {self.horizon} steps were up")
        if not agent.history["gradient_norm"].all():
            raise RuntimeError("the timed policy's gradient is zero")
        return work
