"""Value-gradient learning."""

from clipenvs._compiler.loops import compiled

from .._agent import Agent
from .._training.sweep import Sweep, criticise, set_p
from .._training.tape import record
from .dhp import fit_gradient


@compiled
def vgl(sweep: Sweep, steps: int) -> None:
    """DHP with p = lambda * the next step's target + (1 - lambda) * the critic there."""
    set_p(sweep, criticise(sweep, record(sweep.tape, steps - 1).next_state), sweep.bootstrap)
    for t in range(steps - 1, -1, -1):
        estimate = fit_gradient(sweep, record(sweep.tape, t))
        for i in range(sweep.tape.model.n):
            sweep.p[i] = sweep.blend * sweep.target[i] + (1 - sweep.blend) * estimate[i]


class VGL(Agent):
    """VGL(lambda), which spans DHP (`lam=0`) and BPTT's exact targets (`lam=1`). See `Agent`."""

    _rule = staticmethod(vgl)
    _critic = "gradient"
