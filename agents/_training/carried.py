"""What learning in short windows keeps between iterations, and the memory that it works in."""

from collections.abc import Callable
from typing import Any, NamedTuple

from clipenvs._checks import Array

from .optimiser import Optimiser

# An env's tallies. Those of its episode so far come first, and then those of the last that ended.
SUMS = SUMMED_COST, SUMMED_DURATION, SUMMED_REWARD = range(3)
LAST_EPISODE = len(SUMS)
EPISODE_AGE, HAS_ENDED = 2 * len(SUMS), 2 * len(SUMS) + 1  # an age of 0 asks for a new start
TALLIES = HAS_ENDED + 1

# A remembered step: these, then the state, and then the next state.
STEP_COST = 0
FUTURE = 1  # the weight on what follows: gamma, or 0 where the episode has no future
ONWARD = 2  # 1 if the window's next step is of the same episode, else 0
STEP_STATE = 3

# The rows of `Window.marks` for each step are FUTURE, ONWARD, and these.
DISCOUNT = 0  # since the window or the episode began
NOISE = 3  # one row for each action

# `Carried.figures`: the running mean and spread of the critic's targets, the running size of the
# cost's slope by an action, and the iteration at which the policy is next judged.
FIGURES = VALUE_MEAN, VALUE_SCALE, ACTION_SLOPE, NEXT_JUDGING = range(4)


class Carried(NamedTuple):
    states: Array  # (envs, the model's rows of state)
    tallies: Array  # (envs, TALLIES)
    memory: Array  # (windows times envs, steps, a remembered step), the newest first
    frame: Array  # the running mean and deviation of the observations
    target_critic: Array  # its weights
    noise: Array  # the optimiser's rows for the log of each action's standard deviation
    figures: Array


class Window(NamedTuple):
    """A rule's `Sweep.constants`."""

    value_target: Callable[..., Any]  # the rule's, from a step and the critic's values after it
    lam: float
    env_gamma: float  # for the history
    gradient_cap: float
    critic_updates: int
    critic_blocks: int  # in the batch of each
    target_rate: float
    entropy: float
    noise_optimiser: Optimiser
    marks: Array  # (steps, rows, LANES)
    noise_gradient: Array  # a row for each action, and one that sums the size of Q_u
    state: Array  # rows
    targets: Array  # for each step in memory
