"""Dual heuristic programming."""

from clipenvs._compiler.loops import Rows, compiled, splat

from .._critic import DEFAULTS, CriticAgent, CriticSettings
from .._learner import Learner
from .._settings import CART_POLE, LANDER
from .._training.network import backward
from .._training.sweep import Sweep, back_up, criticise, set_p_from_critic, spread
from .._training.tape import Record, record


@compiled
def dhp(sweep: Sweep, steps: int) -> None:
    """p is the critic G at the next observation."""
    at_end = criticise(sweep, record(sweep.tape, steps - 1).next_state)
    set_p_from_critic(sweep, at_end, sweep.bootstrap)
    for t in range(steps - 1, -1, -1):
        set_p_from_critic(sweep, fit_gradient(sweep, record(sweep.tape, t)), 1.0)


@compiled
def fit_gradient(sweep: Sweep, step: Record) -> Rows:
    """Back up p, and descend |G - target|**2 / 2 with the target held fixed. Returns G."""
    back_up(sweep, step, splat(1.0))
    estimate = criticise(sweep, step.state)
    for i in range(sweep.tape.model.n):
        sweep.error[i] = estimate[i] - sweep.target[i] * spread(sweep, i)
    backward(sweep.critic, sweep.critic_units, sweep.error, step.live, sweep.deltas)
    return estimate


class DHP(CriticAgent):
    """An actor, and a critic that learns the gradient of the cost-to-go. See `Agent`."""

    _critic_share = 1 / 64
    _learner = Learner(
        "DHP",
        dhp,
        CriticSettings,
        defaults=DEFAULTS,
        adaptive={},
        paper={
            LANDER: {
                "learning_rate": 1e-3,
                "critic_learning_rate": 1e-5,
                "critic_scale": 20,
                "bootstrap": False,
            },
            CART_POLE: {
                "learning_rate": 1e-4,
                "critic_learning_rate": 0.01,
                "critic_scale": 0.1,
                "bootstrap": False,
                "is_summed": True,
            },
        },
    )
