"""Short-horizon actor-critic: Xu et al., "Accelerated Policy Learning with Parallel Differentiable
Simulation" (ICLR 2022). Its outer loop is `_training/short_horizon.py`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from clipenvs._checks import Array
from clipenvs._compiler.loops import Lanes, Rows, as_rows, compiled, splat, where

from .._agent import Agent, Env
from .._kernels.backward import Backward, Rule, carry_back, no_costate, run_critic
from .._kernels.network import backward
from .._kernels.tape import Record
from .._kernels.windows import Marks, marks
from .._learner import Learner
from .._settings import WindowSettings
from .._training.short_horizon import ShortHorizonTrainer
from .bptt import BPTT


@compiled
def shac_step(back: Backward, step: Record) -> None:
    """BPTT over one window, for the sum of gamma**t U and then gamma**steps V.

    V is the target critic, and p = V_x + trust * (the next step's dJ/dx - V_x).

    The trust is 0 where the path is cut: at the end of the window, or of an episode, after which t
    starts again from 0. Elsewhere it is 1, unless dJ/dx has strayed from V_x by more than the cap.
    """
    mark, n = marks(back, step.t), back.tape.model.n
    v_x = _value_gradient(back, step.next_state, mark.future > 0)
    trust, discount = mark.onward * _within_cap(back, v_x), back.tape.gamma * step.goes_on
    for i in range(n):
        back.on_next[i] = discount * (v_x[i] + trust * (back.costate[i] - v_x[i]))
    carry_back(back, step, step.live, discount * trust, mark.discount)
    _explore(back, step, mark)
    for i in range(n):
        back.costate[i] = back.target[i]


@compiled
def _value_gradient(back: Backward, state: Rows, weight: Lanes) -> Rows:
    """`weight` times the critic's gradient by the observation at `state`."""
    run_critic(back, state)
    back.error[0] = weight
    backward(back.critic, back.critic_units, back.error, splat(0.0), back.deltas)
    for i in range(back.tape.model.n):
        back.deltas[i] *= 1 / back.std[i]
    return back.deltas


@compiled
def _within_cap(back: Backward, v_x: Rows) -> Lanes:
    """The factor that shortens p - V_x, by the normalised observation, to the cap."""
    cap, squares = back.constants.cap[0], splat(0.0)
    for i in range(back.tape.model.n):
        gap = (back.costate[i] - v_x[i]) * back.std[i]
        squares += gap * gap
    return where((squares > cap * cap) & (cap > 0), cap / math.sqrt(squares), 1.0)


@compiled
def _explore(back: Backward, step: Record, mark: Marks) -> None:
    """Add the gradient by each log deviation, and that of the entropy's bonus.

    An action's entropy is log(deviation) + log(1 - output**2), so the bonus both keeps up the noise
    and holds the actor out of saturation.
    """
    actor, m, sums = back.tape.actor, back.tape.model.m, as_rows(back.constants.noise_sums)
    outputs, weight = step.units + actor.first_output, back.constants.entropy_weight[0] * step.live
    for j in range(m):
        pull = splat(0.0) if actor.is_linear[actor.first_output + j] else 2 * weight * outputs[j]
        by_noise = back.deltas[actor.first_output + j] + pull
        sums[j] += mark.discount * (by_noise * mark.noise[j] - weight)
        sums[m] += abs(back.q_u[j])
        back.error[j] = pull / max(1.0 - outputs[j] * outputs[j], 1e-300)
    if back.constants.entropy_weight[0] > 0:
        backward(actor, step.units, back.error, mark.discount, back.deltas)


class _Trainer(ShortHorizonTrainer):
    rule = Rule(no_costate, shac_step)


class SHAC(Agent):
    """Short-horizon actor-critic: windows of BPTT, and a TD(lambda) critic for what follows them.

    Pick it for long episodes, contacts, and models that are slow to differentiate. It runs one
    attempt at a time with a noisy actor and seeks no goal, so on a short, smooth problem BPTT does
    better.

    {arguments}

    Notes:
        The defaults were chosen on seeds under 1,000, on the cart-pole, the lander, both inverted
        pendulums, Hopper, Walker2d, Swimmer and Ant. They depart from Xu et al. in these ways:

        - It has 8 envs and not 64 or so, since on a CPU steps cost the same however they are
          batched.
        - Its networks have no layer norm, so that one loop serves all learners.
        - The rates fall as 1 / (1 + updates / `half_life`) and not linearly to 0, so that a run can
          be extended.
        - Adam is given each gradient's direction, and the critic's steps scale with its targets, so
          that costs of any size are learned alike.
        - At each step of the backward pass the costate is clipped to within `gradient_cap` of the
          critic's gradient, since contacts make it explode. Clipping the costate itself biased the
          lander.
        - An entropy bonus, as in Xing et al.'s SAPO (ICLR 2025) but at a fixed share, keeps the
          actor out of saturation.
        - The critic learns from a replay buffer of several windows, with fresh targets, since one
          window of 8 envs seldom holds a fall.
        - Only the actor's steps are normalised, so a new mean or deviation does not change the
          policy.
        - A wrapped env with a time limit is scored by its return, and learned with the square root
          of its `gamma`. At 0.99 the hopper lunges and falls.
        - Scores swing, so the best policy is validated without noise on 32 starts, or on 8 if the
          model is not compiled. That takes up to a fifth of `num_timesteps`.
        - The rewards are the env's own, since clipping gives survival a gradient.

    Example:
        >>> agent = SHAC("DurationCartPole-v0", seed=0).learn(timesteps=30_000)
        >>> mean_return = agent.evaluate()["return"].mean()
    """

    _learner = Learner(
        "SHAC",
        BPTT._learner.rule,
        WindowSettings,
        defaults={"hidden": (64, 64), "batch_size": 8},
        own_trainer=_Trainer,
    )
    _meanings: ClassVar = {
        "preset": "The paper has none for SHAC.",
        "batch_size": "The number of envs. By default that of `starts`, or 8.",
        "half_life": "It divides the rates by 1 + iterations / `half_life`. None keeps them.",
        "exploration": "The first standard deviation of the noise before each output's tanh.",
        "near_misses": "Whether the gradient has the term for episodes that only just miss a "
        "boundary. By default it does on a System. On MuJoCo's robots it gains nothing.",
        "window": "The steps that each env takes in an iteration.",
        "gradient_cap": "How far dJ/dx may stray from the critic's gradient, in deviations of J "
        'for each deviation of the observation. None for no cap. "auto" is 4, unless after 16 '
        "iterations the gradient proves to explode without it. Then it is 0.3, the actor's rate is "
        "halved, and the target critic follows about four times as fast.",
        "gamma": "The discount that it learns with, and that of `critic`. By default a System's "
        "own, and for another env with a time limit the square root of its `gamma`. If that "
        "proves myopic, SHAC starts again with the fourth roots of it and of `lam`, up to four "
        "times, and then goes on from its best policy. With a `gamma` given it never does.",
        "exploration_rate": "The rate at which the log of the noise's deviation is learned.",
        "entropy": "The weight of a bonus for entropy, as a share of the cost's usual derivative "
        "by an action.",
        "critic_updates": "The critic's updates in an iteration.",
        "critic_batch_size": "The steps drawn for each.",
        "memory": "The iterations in the replay buffer, and at most the last fifth of all so far. "
        "Times `batch_size` and `window`, it may be 4,194,304 steps.",
        "lam": "The lambda of the critic's targets.",
        "target_rate": "The Polyak factor: how far the target critic moves in an iteration.",
        "exact_slopes": "Whether to differentiate a MuJoCo model's own RK4 step, and not the "
        "Euler step, which is quicker and near it, and the contact forces that Ant and the "
        "humanoids observe and pay for, which are otherwise taken as constant.",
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
        learning_rate: float = 0.0035,
        half_life: float | None = 125.0,
        betas: tuple[float, float] = (0.7, 0.95),
        weight_decay: float = 0.0,
        exploration: float = 0.4,
        near_misses: bool | None = None,
        window: int = 32,
        gradient_cap: float | Literal["auto"] | None = "auto",
        gamma: float | None = None,
        exploration_rate: float = 0.005,
        entropy: float = 0.02,
        critic_hidden: Sequence[int] = (64, 64),
        critic_learning_rate: float = 0.0035,
        critic_updates: int = 32,
        critic_batch_size: int = 128,
        memory: int = 24,
        lam: float = 0.9,
        target_rate: float = 0.3,
        bootstrap: bool | None = None,
        exact_slopes: bool = False,
    ) -> None:
        self._set_up(locals())

    def critic(self, observation: ArrayLike) -> Array:
        """The noisy actor's discounted cost-to-go, as estimated for one observation or a batch.

        Args:
            observation: Shape (n,) or (batch, n).

        Returns:
            A number, or shape (batch,). It is of the latest actor, which may not be the best.

        Example:
            >>> agent = SHAC("VerticalLander-v0", seed=0).learn(2)
            >>> agent.critic(np.zeros((5, 3))).shape
            (5,)
        """
        setup, state = self._core.setup, self._core.progress.state
        inputs = state.normalisation.of(setup.identity.checked(observation))
        value: Array = setup.critic.pre_activations(state.critic.weights, inputs)[..., 0][()]
        return value

    def _noise(self, obs: Array) -> Array:
        deviations: Array = np.exp(self._core.progress.state.noise.log_deviations)
        return deviations * self._rng.standard_normal((*obs.shape[:-1], len(deviations)))

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._core.setup.identity.seed, 6])
