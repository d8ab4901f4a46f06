"""Dual heuristic programming: the paper's Algorithm 2."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from clipenvs._compiler.loops import Rows, compiled, splat

from .._agent import Agent, Env
from .._critic import CostateCriticSettings, CriticAgent
from .._kernels.backward import Backward, Rule, back_up, costate_from_critic, run_critic
from .._kernels.network import backward
from .._kernels.tape import Record
from .._learner import CART_POLE, LANDER, Learner

# The actor must be the slower, or it outruns what the critic knows.
DEFAULTS = {"learning_rate": 0.01, "critic_learning_rate": 0.08, "weight_decay": 0.01}
SGD_DEFAULTS = {"learning_rate": 0.02, "critic_learning_rate": 0.04}


@compiled
def dhp_at_end(back: Backward, last: Record) -> None:
    costate_from_critic(back, run_critic(back, last.next_state), back.bootstrap)


@compiled
def dhp_step(back: Backward, step: Record) -> None:
    """p is the critic G at the next observation."""
    costate_from_critic(back, fit_costate(back, step), 1.0)


@compiled
def fit_costate(back: Backward, step: Record) -> Rows:
    """Back up p, and descend |G - target|**2 / 2 with the target held fixed. Returns G."""
    back_up(back, step, splat(1.0))
    estimate = run_critic(back, step.state)
    for i in range(back.tape.model.n):
        back.error[i] = estimate[i] - back.target[i] * back.std[i]
    backward(back.critic, back.critic_units, back.error, step.live, back.deltas)
    return estimate


class DHP(CriticAgent):
    """Dual heuristic programming: an actor, and a critic of the costate dJ/dx.

    Each target looks one step ahead, through that step's Jacobians.

    {arguments}

    Notes:
        The targets are the paper's. The defaults of DHP, VGL, GDHP and HDP depart from it in these
        ways, of which "sgd" keeps the last four:

        - Adam has no momentum. Each network chases a target that the other moves, and momentum
          makes the pair oscillate.
        - The critic normalises each variable in which the starts differ by their standard
          deviation, down to a sixteenth of that of the calibration rollouts. Those can go ten times
          as far as a good policy, so in their units the states that matter look alike.
        - A critic of dJ/dx starts with large hidden weights, since small ones are slow to bend. A
          critic of J starts with small ones, since the actor follows its gradient.
        - `critic_scale` is small, since the actor takes the jitter of the critic's steps for a
          gradient. Under Adam, output weights that grow take steps in proportion, so too small a
          scale only delays learning.
        - Weight decay keeps the actor out of saturation while the critic is still wrong.
        - A critic of J also reads the products of pairs of observations.
        - Past a time limit, a discounted problem bootstraps from the critic.

        `preset="paper"` has rates of 0.001 for the actor and 0.00001 for the critic on the lander,
        with `critic_scale=20` and averaged gradients. On the cart-pole they are 0.0001 and 0.01,
        with `critic_scale=0.1` and summed gradients.

    Example:
        >>> agent = DHP("VerticalLander-v0", seed=0).learn(300)
        >>> action, _ = agent.predict([0.5, -0.2, 0.6])
    """

    _learner = Learner(
        "DHP",
        Rule(dhp_at_end, dhp_step),
        CostateCriticSettings,
        defaults=DEFAULTS,
        sgd_defaults=SGD_DEFAULTS,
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

    def __init__(
        self,
        env: Env,
        *,
        seed: int | None = None,
        starts: ArrayLike | None = None,
        warm_start: Agent | ArrayLike | None = None,
        preset: Literal["paper"] | None = None,
        threads: int | None = None,
        hidden: Sequence[int] | None = None,
        batch_size: int | None = None,
        attempts: int | None = None,
        optimizer: Literal["adam", "sgd"] | None = None,
        learning_rate: float | None = None,
        half_life: float | Literal["auto"] | None = "auto",
        betas: tuple[float, float] = (0.0, 0.9),
        weight_decay: float | None = None,
        exploration: float | None = None,
        near_misses: bool = True,
        critic_hidden: Sequence[int] = (6, 6),
        critic_learning_rate: float | None = None,
        critic_scale: float | None = None,
        bootstrap: bool | None = None,
    ) -> None:
        self._set_up(locals())
