"""The small job on which BPTT is timed: a cart-pole that stays up."""

import dataclasses
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from clipenvs import System
from clipenvs._catalogue.cartpole import cartpole
from clipenvs._checks import Array

from . import peer_cartpole
from .job import Job
from .peer_cartpole import STATE_COST

_GAINS = (0.6, 0.2, 0.7, 0.15)  # of a linear controller, on the observation
_OTHER_WEIGHTS = 0.1
_START_SPREAD = (0.5, 0.0, 0.05, 0.0)


@cache
def costed_cartpole(system: System | None = None) -> System:
    return dataclasses.replace(system or cartpole(), cost=lambda x, u: STATE_COST * (x @ x))


@dataclass(frozen=True)
class Balancing(Job):
    batch: int
    horizon: int = 300
    hidden: tuple[int, ...] = (6, 6)
    system: System = dataclasses.field(default_factory=costed_cartpole)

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

    def peer_cost(self, xp: Any, scan: Any, layers: Any, is_batch_first: bool, starts: Any) -> Any:
        policy = partial(peer_cartpole.act, xp, layers, is_batch_first)
        return peer_cartpole.mean_cost(xp, scan, policy, starts, self.horizon)
