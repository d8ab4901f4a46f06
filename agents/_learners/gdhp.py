"""Globalised dual heuristic programming, which the paper names and does not run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from numpy.typing import ArrayLike

from clipenvs._compiler.loops import compiled

from .._agent import Agent, Env
from .._critic import CriticAgent, ValueCriticSettings
from .._kernels.backward import Backward, Rule
from .._kernels.network import backward_twice
from .._kernels.products import push_to_products
from .._kernels.tape import Record
from .._learner import Learner
from .dhp import DEFAULTS, SGD_DEFAULTS
from .hdp import hdp_at_end, hdp_step


@compiled
def gdhp_step(back: Backward, step: Record) -> None:
    """Algorithm 3, whose critic also descends gradient_weight * |V_x - DHP's target|**2 / 2."""
    hdp_step(back, step)
    for i in range(back.tape.model.n):
        weight = back.constants.gradient_weight * back.std[i]
        back.error[i] = weight * step.live * (back.costate[i] - back.target[i])
    push_to_products(back.tape.model.n, back.critic.inputs, back.critic_units, back.error)
    backward_twice(back.critic, back.critic_units, back.deltas, back.error)


class Constants(NamedTuple):
    gradient_weight: float


@dataclass(frozen=True, kw_only=True)
class GDHPSettings(ValueCriticSettings):
    scale_shares = (1 / 16, 1 / 16)

    gradient_weight: float

    def constants(self) -> Constants:
        return Constants(self.gradient_weight)

    def _checked(self) -> dict[str, Any]:
        return super()._checked() | self._numbers("gradient_weight", at_least=0)


class GDHP(CriticAgent):
    """Globalised DHP: an actor, and one critic that is fitted to the cost-to-go and its gradient.

    Pick it if you want the cost-to-go J itself. `DHP` gives the reasons for the defaults.

    {arguments}

    Example:
        >>> agent = GDHP("VerticalLander-v0", seed=0).learn(300)
        >>> action, _ = agent.predict([0.5, -0.2, 0.6])
    """

    _learner = Learner(
        "GDHP",
        Rule(hdp_at_end, gdhp_step),
        GDHPSettings,
        defaults=DEFAULTS | {"critic_learning_rate": 0.04},
        sgd_defaults=SGD_DEFAULTS,
    )
    _meanings: ClassVar = {
        "gradient_weight": "On the critic's squared error in the gradient, beside 1 on that in the "
        "value. 0 is HDP's rule."
    }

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
        critic_products: bool = True,
        gradient_weight: float = 100.0,
    ) -> None:
        self._set_up(locals())
