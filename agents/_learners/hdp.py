"""Heuristic dynamic programming: the paper's Algorithm 3."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from clipenvs._compiler.loops import Lanes, compiled, splat

from .._agent import Agent, Env
from .._critic import CriticAgent, ValueCriticSettings
from .._kernels.backward import Backward, Rule, back_up, costate_from_critic, run_critic
from .._kernels.network import backward
from .._kernels.products import pull_from_products
from .._kernels.tape import Record
from .._learner import LANDER, Learner


@compiled
def hdp_at_end(back: Backward, last: Record) -> None:
    back.value[0] = back.bootstrap * run_critic(back, last.next_state)[0]
    _differentiate(back, splat(0.0), back.bootstrap)


@compiled
def hdp_step(back: Backward, step: Record) -> None:
    """Back up p, which is the gradient of the critic V at the next observation. Then descend
    (V - U - gamma V_next)**2 / 2, with V_next held fixed."""
    back_up(back, step, splat(1.0))
    target = back.tape.gamma * step.goes_on * back.value[0] - step.reward
    back.value[0] = run_critic(back, step.state)[0]
    _differentiate(back, (back.value[0] - target) * step.live, 1.0)


@compiled
def _differentiate(back: Backward, error: Lanes, factor: float) -> None:
    """One pass gives V's gradient by its weights, to be added times `error`, and by its inputs."""
    back.error[0] = splat(1.0)
    backward(back.critic, back.critic_units, back.error, error, back.deltas)
    pull_from_products(back.tape.model.n, back.critic.inputs, back.critic_units, back.deltas)
    costate_from_critic(back, back.deltas, factor)


@dataclass(frozen=True, kw_only=True)
class HDPSettings(ValueCriticSettings):
    scale_shares = (1 / 16, 1 / 32)


class HDP(CriticAgent):
    """Heuristic dynamic programming: an actor, and a critic that learns the cost-to-go by TD(0).

    It must explore, and it is the one learner here that hardly needs clipping. Its values
    already hold the risk of a boundary, and the noise of the term for near misses costs it
    precision. So `near_misses` is off by default: try it where risk is the point.

    {arguments}

    Notes:
        `DHP` says how the defaults depart from the paper. On the lander, `preset="paper"` has both
        rates at 0.00001, `critic_scale=10`, summed gradients, and noise of 0.1 in the thrust, which
        saturates.

    Example:
        >>> agent = HDP("VerticalLander-v0", seed=0).learn(300)
        >>> action, _ = agent.predict([0.5, -0.2, 0.6])
    """

    _learner = Learner(
        "HDP",
        Rule(hdp_at_end, hdp_step),
        HDPSettings,
        defaults={
            "learning_rate": 0.007,
            "weight_decay": 0.02,
            "exploration": 0.3,
            "critic_products": True,
            "critic_learning_rate": 0.025,
        },
        sgd_defaults={"learning_rate": 0.01, "exploration": 0.2, "critic_learning_rate": 0.05},
        sgd_half_life=1000.0,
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
        near_misses: bool = False,
        critic_hidden: Sequence[int] = (6, 6),
        critic_learning_rate: float | None = None,
        critic_scale: float | None = None,
        bootstrap: bool | None = None,
        critic_products: bool | None = None,
    ) -> None:
        self._set_up(locals())
