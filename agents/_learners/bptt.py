"""Backpropagation through time: the paper's Algorithm 1, and on a clipped env its Algorithm 5."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from clipenvs._compiler.loops import compiled, splat

from .._agent import Agent, Env
from .._kernels.backward import Backward, Rule, back_up, costate_from_target, no_costate
from .._kernels.tape import Record
from .._learner import CART_POLE, LANDER, Learner
from .._settings import Settings


@compiled
def bptt_step(back: Backward, step: Record) -> None:
    """Equations 6 and 7. p is the exact dJ/dx, so the sum of gamma**t A_z' Q_u is the exact
    dJ/dz."""
    back_up(back, step, splat(back.tape.gamma**step.t))
    costate_from_target(back, step)


class BPTT(Agent):
    """Backpropagation through time: gradient descent on the cost of whole episodes.

    Its gradient is exact, by the adjoint method, and it needs no critic. Pick it if you are unsure.
    By default it is a multi-start search with Adam, and L-BFGS refines the result where every
    iteration has the same episodes. It alone meets constraints, by an augmented Lagrangian.

    {arguments}

    Notes:
        With constraints, episodes that differ and no `starts`, `hidden` is (12, 12) by default, and
        `batch_size` is 256, or 64 under noise or a chance constraint.

        `preset="paper"` has a rate of 0.01 on the lander and 0.1 on the cart-pole, and averages the
        episodes' gradients. Summed, they mostly saturate the lander at zero thrust.

    Example:
        >>> agent = BPTT("VerticalLander-v0", seed=0).learn(300)
        >>> action, _ = agent.predict([0.5, -0.2, 0.6])
    """

    _learner = Learner(
        "BPTT",
        Rule(no_costate, bptt_step),
        Settings,
        defaults={"learning_rate": 0.05},
        paper={LANDER: {"learning_rate": 0.01}, CART_POLE: {"learning_rate": 0.1}},
        sgd_half_life=200.0,
        meets_constraints=True,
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
        betas: tuple[float, float] = (0.9, 0.999),
        weight_decay: float | None = None,
        exploration: float | None = None,
        near_misses: bool = True,
    ) -> None:
        self._set_up(locals())
