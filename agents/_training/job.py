"""The memory and the constants that the compiled loop is given."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array
from clipenvs._interface import Stepper

from .optimiser import Optimiser
from .search import Tactics

HISTORY = ("cost", "duration", "gradient_norm", "timesteps")
ITERATIONS, TIMESTEPS = range(2)  # the entries of `counters`


class Wiring(NamedTuple):
    table: NDArray[np.int64]
    inputs: int
    outputs: int
    slope: float
    optimiser: Optimiser


class Columns(NamedTuple):
    """Of what a batch sums. The actor's gradient comes first, and then the critic's."""

    approach: int  # the gradient of the misses' closest approach
    moments: int  # see `add_moments`
    size: int


class Stages(NamedTuple):
    """The compiled functions that differ between agents. Only those chosen are compiled."""

    run: Callable[..., int]  # a group's rollouts, with the rule on each block
    rule: Callable[..., None]
    weights: Callable[..., Any]
    seek_goal: Callable[..., bool]
    update: Callable[..., bool]
    polish: Callable[..., bool]


class Job(NamedTuple):
    """All that stays the same from call to call, and the arrays that threads share."""

    stages: Stages
    constants: Any  # the rule's own
    model: Stepper
    rounds_state: int
    forgives: int
    action_range: Array  # centre and radius
    gamma: float
    time_limit: int
    actor: Wiring
    critic: Wiring
    surveyed: Array  # a frame
    exploration: float
    noise_seed: int
    bootstrap: float
    largest_p: float
    outlier: float  # an episode's gradient is cut to this times its block's median, or 0 for never
    gradient_factor: float
    tactics: Tactics
    reach: Array  # the widest that each of a new actor's weights is drawn
    steps_per_call: int
    columns: Columns
    outcomes: Array  # (totals, episodes). Episode e is of attempt e % attempts
    sums: Array  # (groups, attempts, columns)
    scores: Array  # of each attempt's batch
    verdicts: Array  # each attempt's score on the judging starts
    proposal: Array
    spare: Array


class Desk(NamedTuple):
    """One thread's own memory."""

    tape: Array
    tape_length: NDArray[np.int64]
    lane_weights: Array
    gradient: Array
    tamed: Array
    totals: Array
    p: Array
    q: Array
    target: Array
    error: Array
    critic_units: Array
    deltas: Array
