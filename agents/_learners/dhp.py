"""Dual heuristic programming."""

from clipenvs._compiler.loops import Rows, compiled, splat

from .._agent import Agent
from .._training.network import backward
from .._training.sweep import Sweep, back_up, criticise, set_p
from .._training.tape import Record, record


@compiled
def dhp(sweep: Sweep, steps: int) -> None:
    """p is the critic G at the next observation."""
    set_p(sweep, criticise(sweep, record(sweep.tape, steps - 1).next_state), sweep.bootstrap)
    for t in range(steps - 1, -1, -1):
        set_p(sweep, fit_gradient(sweep, record(sweep.tape, t)), 1.0)


@compiled
def fit_gradient(sweep: Sweep, step: Record) -> Rows:
    """Back up p, and descend |G - target|**2 / 2 with the target held fixed. Returns G."""
    back_up(sweep, step, splat(1.0))
    estimate = criticise(sweep, step.state)
    for i in range(sweep.tape.model.n):
        sweep.error[i] = estimate[i] - sweep.target[i]
    backward(sweep.critic, sweep.critic_units, sweep.error, step.live, sweep.deltas)
    return estimate


class DHP(Agent):
    """An actor, and a critic that learns the gradient of the cost-to-go. See `Agent`."""

    _rule = staticmethod(dhp)
    _critic = "gradient"
