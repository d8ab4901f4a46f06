"""Value-gradient learning."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from clipenvs import _checks as checks
from clipenvs._compiler.loops import compiled

from .._critic import DEFAULTS, CriticAgent, CriticSettings
from .._learner import Learner
from .._training.sweep import Sweep, criticise, set_p_from_critic, spread
from .._training.tape import record
from .dhp import fit_gradient


@compiled
def vgl(sweep: Sweep, steps: int) -> None:
    """DHP with p = lambda * the next step's target + (1 - lambda) * the critic there."""
    lam, at_end = sweep.constants.lam, criticise(sweep, record(sweep.tape, steps - 1).next_state)
    set_p_from_critic(sweep, at_end, sweep.bootstrap)
    for t in range(steps - 1, -1, -1):
        estimate = fit_gradient(sweep, record(sweep.tape, t))
        for i in range(sweep.tape.model.n):
            sweep.p[i] = lam * sweep.target[i] + (1 - lam) / spread(sweep, i) * estimate[i]


class Constants(NamedTuple):
    lam: float


@dataclass(frozen=True)
class VGLSettings(CriticSettings):
    lam: float = 0.9

    def constants(self) -> Constants:
        return Constants(self.lam)

    def _checked(self) -> dict[str, Any]:
        return super()._checked() | {"lam": checks.number("lam", self.lam, at_least=0, at_most=1)}


class VGL(CriticAgent):
    """VGL(lambda), which spans DHP (`lam=0`) and BPTT's exact targets (`lam=1`). See `Agent`."""

    _critic_share = 1 / 64
    _learner = Learner("VGL", vgl, VGLSettings, defaults=DEFAULTS, adaptive={})
