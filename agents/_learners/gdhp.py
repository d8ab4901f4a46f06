"""Globalised dual heuristic programming."""

from clipenvs._compiler.loops import compiled

from .._agent import Agent
from .._training.network import backward_twice
from .._training.products import push_to_products
from .._training.sweep import Sweep
from .._training.tape import record
from .hdp import fit_value, value_at_end


@compiled
def gdhp(sweep: Sweep, steps: int) -> None:
    """HDP, whose critic also descends gradient_weight * |V_x - DHP's target|**2 / 2."""
    value = value_at_end(sweep, record(sweep.tape, steps - 1))
    for t in range(steps - 1, -1, -1):
        step = record(sweep.tape, t)
        value = fit_value(sweep, step, value)
        for i in range(sweep.tape.model.n):
            sweep.error[i] = sweep.blend * step.live * (sweep.p[i] - sweep.target[i])
        push_to_products(sweep.tape.model.n, sweep.critic.inputs, sweep.critic_units, sweep.error)
        backward_twice(sweep.critic, sweep.critic_units, sweep.deltas, sweep.error)


class GDHP(Agent):
    """An actor, and one critic that learns the cost-to-go and its gradient. See `Agent`."""

    _rule = staticmethod(gdhp)
    _critic = "value"
