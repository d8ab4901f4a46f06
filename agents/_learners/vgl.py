"""Value-gradient learning, which the paper names and does not run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from numpy.typing import ArrayLike

from clipenvs._compiler.loops import compiled

from .._agent import Agent, Env
from .._critic import CostateCriticSettings, CriticAgent
from .._kernels.backward import Backward, Rule
from .._kernels.tape import Record
from .._learner import Learner
from .dhp import DEFAULTS, SGD_DEFAULTS, dhp_at_end, fit_costate


@compiled
def vgl_step(back: Backward, step: Record) -> None:
    """Algorithm 2, with p = lambda * the next step's target + (1 - lambda) * the critic there."""
    lam, estimate = back.constants.lam, fit_costate(back, step)
    for i in range(back.tape.model.n):
        back.costate[i] = lam * back.target[i] + (1 - lam) / back.std[i] * estimate[i]


class Constants(NamedTuple):
    lam: float


@dataclass(frozen=True, kw_only=True)
class VGLSettings(CostateCriticSettings):
    lam: float

    def constants(self) -> Constants:
        return Constants(self.lam)

    def _checked(self) -> dict[str, Any]:
        return super()._checked() | self._numbers("lam", at_least=0, at_most=1)


class VGL(CriticAgent):
    """Value-gradient learning, VGL(lambda): DHP with targets that look further ahead.

    Its critic learns the costate dJ/dx. Pick it if you want a critic, or if the task outlasts the
    time limit. `DHP` gives the reasons for the defaults.

    {arguments}

    Example:
        >>> agent = VGL("VerticalLander-v0", seed=0).learn(300)
        >>> action, _ = agent.predict([0.5, -0.2, 0.6])
    """

    _learner = Learner(
        "VGL", Rule(dhp_at_end, vgl_step), VGLSettings, defaults=DEFAULTS, sgd_defaults=SGD_DEFAULTS
    )
    _meanings: ClassVar = {
        "lam": "From 0, which is DHP, to 1, where the critic's targets are BPTT's exact costates."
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
        lam: float = 0.9,
    ) -> None:
        self._set_up(locals())
