"""Backpropagation through time."""

from clipenvs._compiler.loops import compiled, splat

from .._agent import Agent
from .._learner import Learner
from .._settings import CART_POLE, LANDER, Settings
from .._training.sweep import Sweep, back_up, restrain, set_p
from .._training.tape import record


@compiled
def bptt(sweep: Sweep, steps: int) -> None:
    """p is the exact dJ/dx, so the sum is the exact dJ/dz = sum of gamma**t A_z' Q_u."""
    for i in range(sweep.tape.model.n):
        sweep.p[i] = splat(0.0)
    for t in range(steps - 1, -1, -1):
        back_up(sweep, record(sweep.tape, t), splat(sweep.tape.gamma**t))
        set_p(sweep, sweep.target, 1.0)
        restrain(sweep, t)


class BPTT(Agent):
    """Gradient descent on the cost of whole trajectories. It needs no critic. See `Agent`."""

    _learner = Learner(
        "BPTT",
        bptt,
        Settings,
        defaults={"learning_rate": 0.1, "half_life": 200.0, "betas": (0.9, 0.999)},
        adaptive={"learning_rate": 0.05},
        paper={LANDER: {"learning_rate": 0.01}, CART_POLE: {"learning_rate": 0.1}},
        is_exact=True,
    )
