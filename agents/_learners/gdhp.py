"""Globalised dual heuristic programming."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from clipenvs import _checks as checks
from clipenvs._compiler.loops import compiled

from .._critic import DEFAULTS, CriticAgent, ValueCriticSettings
from .._learner import Learner
from .._training.network import backward_twice
from .._training.products import push_to_products
from .._training.sweep import Sweep, spread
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
            weight = sweep.constants.gradient_weight * spread(sweep, i)
            sweep.error[i] = weight * step.live * (sweep.p[i] - sweep.target[i])
        push_to_products(sweep.tape.model.n, sweep.critic.inputs, sweep.critic_units, sweep.error)
        backward_twice(sweep.critic, sweep.critic_units, sweep.deltas, sweep.error)


class Constants(NamedTuple):
    gradient_weight: float


@dataclass(frozen=True)
class GDHPSettings(ValueCriticSettings):
    gradient_weight: float = 100.0

    def constants(self) -> Constants:
        return Constants(self.gradient_weight)

    def _checked(self) -> dict[str, Any]:
        weight = checks.number("gradient_weight", self.gradient_weight, at_least=0)
        return super()._checked() | {"gradient_weight": weight}


class GDHP(CriticAgent):
    """An actor, and one critic that learns the cost-to-go and its gradient. See `Agent`."""

    _critic_share = 1 / 16
    _learner = Learner(
        "GDHP", gdhp, GDHPSettings, defaults=DEFAULTS | {"critic_products": True}, adaptive={}
    )
