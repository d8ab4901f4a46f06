"""Short-horizon actor-critic: Xu et al., "Accelerated Policy Learning with Parallel Differentiable
Simulation" (ICLR 2022). docs/agents.md lists where this departs from it."""

from clipenvs._compiler.loops import Lanes, compiled

from .._learner import Learner
from .._training.sweep import Sweep, set_p
from .._training.tape import record
from .._training.windows import back_up_blend, critic_slope, explore, marks, within_cap
from .._window_settings import WindowSettings
from .._windowed import WindowAgent

_SCHEDULE = {"learning_rate": 0.0035, "half_life": 125.0}


@compiled
def shac(sweep: Sweep, steps: int) -> None:
    """BPTT over one window, for the sum of gamma**t U and then gamma**steps V.

    V is the target critic, and p = V_x + trust * (the next step's dJ/dx - V_x).

    The trust is 0 where the path is cut: at the end of the window, or of an episode, after which t
    starts again from 0. Elsewhere it is 1, unless dJ/dx has strayed from V_x by more than the cap.
    """
    for t in range(steps - 1, -1, -1):
        step, mark = record(sweep.tape, t), marks(sweep, t)
        slope = critic_slope(sweep, step.next_state, mark.future > 0)
        trust = mark.onward * within_cap(sweep, slope)
        back_up_blend(sweep, step, trust, slope, mark.discount)
        explore(sweep, step, mark)
        set_p(sweep, sweep.target, 1.0)


@compiled
def td_lambda(
    cost: Lanes, gamma: Lanes, lam: Lanes, next_value: Lanes, next_target: Lanes
) -> Lanes:
    """The critic's target. gamma is 0 past a boundary, and lambda at the end of a path."""
    return cost + gamma * (lam * next_target + (1 - lam) * next_value)


class SHAC(WindowAgent):
    """Short windows of BPTT with a noisy actor, and a TD(lambda) critic for what follows them.
    For long episodes, contacts and models that are slow to differentiate. See `Agent`."""

    _value_target = staticmethod(td_lambda)
    _learner = Learner(
        "SHAC",
        shac,
        WindowSettings,
        defaults=_SCHEDULE
        | {"hidden": (64, 64), "batch_size": 8, "betas": (0.7, 0.95), "exploration": 0.4},
        adaptive=_SCHEDULE,
    )
