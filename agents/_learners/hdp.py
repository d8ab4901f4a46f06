"""Heuristic dynamic programming."""

from clipenvs._compiler.loops import Lanes, compiled, splat

from .._critic import CriticAgent, ValueCriticSettings
from .._learner import Learner
from .._settings import LANDER
from .._training.network import backward
from .._training.products import pull_from_products
from .._training.sweep import Sweep, back_up, criticise, set_p_from_critic
from .._training.tape import Record, record


@compiled
def hdp(sweep: Sweep, steps: int) -> None:
    """p is the input gradient of the critic V at the next observation."""
    value = value_at_end(sweep, record(sweep.tape, steps - 1))
    for t in range(steps - 1, -1, -1):
        value = fit_value(sweep, record(sweep.tape, t), value)


@compiled
def value_at_end(sweep: Sweep, last: Record) -> Lanes:
    """V after the last step, with p set to its input gradient."""
    value = criticise(sweep, last.next_state)[0]
    _differentiate(sweep, splat(0.0), sweep.bootstrap)
    return sweep.bootstrap * value


@compiled
def fit_value(sweep: Sweep, step: Record, next_value: Lanes) -> Lanes:
    """Back up p, and descend (V - U - gamma V_next)**2 / 2 with V_next held fixed.

    Returns V, with p set to its input gradient.
    """
    back_up(sweep, step, splat(1.0))
    value = criticise(sweep, step.state)[0]
    target = sweep.tape.gamma * step.goes_on * next_value - step.reward
    _differentiate(sweep, (value - target) * step.live, 1.0)
    return value


@compiled
def _differentiate(sweep: Sweep, error: Lanes, factor: float) -> None:
    sweep.error[0] = splat(1.0)
    backward(sweep.critic, sweep.critic_units, sweep.error, error, sweep.deltas)
    pull_from_products(sweep.tape.model.n, sweep.critic.inputs, sweep.critic_units, sweep.deltas)
    set_p_from_critic(sweep, sweep.deltas, factor)


class HDP(CriticAgent):
    """An actor, and a critic that learns the cost-to-go by TD(0). It must explore. See `Agent`."""

    _critic_share = _framed_critic_share = 1 / 32
    _learner = Learner(
        "HDP",
        hdp,
        ValueCriticSettings,
        defaults={
            "learning_rate": 0.01,
            "half_life": 1000.0,
            "weight_decay": 0.02,
            "exploration": 0.2,
            "critic_products": True,
            "critic_learning_rate": 0.05,
        },
        adaptive={},
        paper={
            LANDER: {
                "learning_rate": 1e-5,
                "critic_learning_rate": 1e-5,
                "critic_scale": 10,
                "exploration": 0.2,
                "bootstrap": False,
                "is_summed": True,
            }
        },
    )
