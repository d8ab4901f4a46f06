"""Backpropagation through time."""

from clipenvs._compiler.loops import compiled, splat

from .._agent import Agent
from .._training.sweep import Sweep, back_up, set_p
from .._training.tape import record


@compiled
def bptt(sweep: Sweep, steps: int) -> None:
    """p is the exact dJ/dx, so the sum is the exact dJ/dz = sum of gamma**t A_z' Q_u."""
    for i in range(sweep.tape.model.n):
        sweep.p[i] = splat(0.0)
    for t in range(steps - 1, -1, -1):
        back_up(sweep, record(sweep.tape, t), splat(sweep.tape.gamma**t))
        set_p(sweep, sweep.target, 1.0)


class BPTT(Agent):
    """Gradient descent on the cost of whole trajectories. It needs no critic. See `Agent`."""

    _rule = staticmethod(bptt)
