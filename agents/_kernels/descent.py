"""Many iterations of plain gradient descent in one call.

It is a shortcut for `_training/plain.py`. The paper's experiments make millions of updates of a few
microseconds each, and Python would take longer over each than its episodes do.
"""

import math
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import Routine, compiled

from .engine import Engine
from .episodes import run_episodes
from .job import Job, Workspace

_MOST_ITERATIONS = 4096


class _Descent(NamedTuple):
    rates: Array  # the first rate of the actor, and of the critic
    updates: Array  # that each has had
    half_life: float
    weight_decay: float  # the actor's
    gradient_factor: float
    history: Array  # (iterations, 4): mean cost and duration, gradient norm, steps in this call


class Descent:
    """For an engine with one group, whose starts are the same at every iteration."""

    def __init__(self, engine: Engine, rates: tuple[float, float], *constants: float) -> None:
        history = np.empty((_MOST_ITERATIONS, 4))
        self._engine = engine
        self._own = _Descent._make([np.array(rates), np.empty(2), *constants, history])
        fixed = (engine.job, engine.workers[0].work, self._own)
        self._run = Routine("gradient descent", _descend, *fixed, like=(0,) * 4, unrolls=False)

    def __call__(
        self, weights: Array, updates: list[int], starts: Array, iterations: range, steps: int
    ) -> tuple[Array, list[int], Array]:
        """The weights, the counts of updates and the history after some of these iterations.

        It stops once it has taken `steps`, and before an iteration that fails or takes long.
        """
        job, own, brief = self._engine.job, self._own, self._engine.brief_steps
        job.weights[0], job.starts[...], job.step_limit[0] = weights, starts, brief
        own.updates[:] = updates
        done = self._run(iterations.start, min(len(iterations), _MOST_ITERATIONS), steps, brief)
        return job.weights[0].copy(), own.updates.astype(int).tolist(), own.history[:done].copy()


@compiled
def _descend(
    job: Job, work: Workspace, own: _Descent, first: int, count: int, most_steps: int, brief: int
) -> int:
    weights, proposal, batch = job.weights[0], job.sums[0, 0], len(job.starts)
    steps, taken = 0.0, 0
    for done in range(count):
        if steps >= most_steps or taken >= brief or run_episodes(job, work, 0, first + done, 1, 0):
            return done
        actor_norm = _propose(own, 0, weights, proposal, 0, job.actor.end)
        critic_norm = _propose(own, 1, weights, proposal, job.actor.end, job.critic.end)
        if not math.isfinite(actor_norm + critic_norm):
            return done
        for k in range(len(weights)):
            weights[k] = proposal[k]
        own.updates[0] += actor_norm > 0
        own.updates[1] += critic_norm > 0
        cost, duration = 0.0, 0.0
        for episode in range(batch):
            cost += job.outcomes.cost[episode]
            duration += job.outcomes.duration[episode]
            steps += job.outcomes.length[episode]
        row = own.history[done]
        row[0], row[1], row[2], row[3] = cost / batch, duration / batch, actor_norm, steps
        taken += work.steps_taken[0]
    return count


@compiled
def _propose(own: _Descent, net: int, weights: Array, sums: Array, first: int, end: int) -> float:
    """Replace a network's sums by its next weights. Returns the gradient's norm, or NaN."""
    rate = own.rates[net] / (1 + own.updates[net] / own.half_life)
    decay, largest, squares = own.weight_decay if net == 0 else 0.0, 1e-300, 0.0
    for k in range(first, end):
        sums[k] *= own.gradient_factor
        largest = max(largest, abs(sums[k]))
    for k in range(first, end):
        squares += (sums[k] / largest) ** 2
        sums[k] = weights[k] - rate * (sums[k] + decay * weights[k])
        squares += 0.0 * sums[k]
    return largest * math.sqrt(squares)
