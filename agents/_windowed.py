"""What an agent that learns in short windows has beside the interface that all share."""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipenvs._checks import Array
from clipenvs._compiler.loops import LANES
from clipenvs._interface import Problem

from ._agent import Agent
from ._diagnosis import never_improved
from ._settings import Settings
from ._training.beginning import search_beginning
from ._training.carried import Carried, Window
from ._training.loop import evaluation
from ._training.network import Shape
from ._training.optimiser import WEIGHTS, Optimiser
from ._training.plan import Plan
from ._training.progress import Progress
from ._training.tape import REWARD
from ._training.trainer import Trainer
from ._training.window_trainer import WindowEngine, WindowTrainer
from ._window_settings import WindowSettings


class WindowAgent(Agent):
    _value_target: ClassVar[Callable[..., Any]]
    _settings: WindowSettings

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """The action for one observation or a batch. With `deterministic=False` it has the noise
        with which the agent now explores. Drawing that does not change what is learned."""
        obs, noise = self._checked(observation), np.zeros(1)
        if not deterministic:
            deviations = np.exp(self._progress.carried.noise[WEIGHTS])
            noise = deviations * self._rng.standard_normal((*obs.shape[:-1], len(deviations)))
        return self._acting().act(obs, noise), None

    def critic(self, observation: ArrayLike) -> Array:
        """The noisy actor's discounted cost-to-go, as estimated for one observation or a batch."""
        centre, spread = self._progress.carried.frame
        weights = self._progress.attempts.parameters[0, WEIGHTS, self._actor.weight_count :]
        inputs = (self._checked(observation) - centre) / spread
        value: Array = self._critic.output_drives(weights, inputs)[..., 0][()]
        return value

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._identity.seed, 6])

    @property
    def _critic(self) -> Shape:
        return self._settings.critic(self._identity.obs_size, 1.0).shape

    def _beginning(self) -> Progress:
        problem, settings, seed = self._problem, self._settings, self._identity.seed
        shape = (1, self._identity.weight_count(settings))
        progress = search_beginning(
            problem, self._fixed_starts(), self._actor, shape, seed, given=None, polishes=False
        )
        rng, given = np.random.default_rng([seed, 5]), self._given_weights
        actor = self._actor.folded(_silent_weights(self._actor, rng), *progress.surveyed)
        critic = _silent_weights(self._critic, rng)
        progress.attempts.parameters[0, WEIGHTS] = [*(actor if given is None else given), *critic]
        at = problem.stepper().at
        carried = Carried(*map(np.zeros, settings.shapes(problem.n, problem.m, at.action)))
        carried.frame[:], carried.target_critic[:] = progress.surveyed, critic
        carried.noise[WEIGHTS] = math.log(max(settings.exploration, 1e-300))
        log = np.empty((0, len(settings.history_names)))
        return dataclasses.replace(progress, log=log, carried=carried)

    def _plan(self, problem: Problem, settings: Settings, rounds_state: bool) -> Plan:
        """For whole episodes."""
        return dataclasses.replace(super()._plan(problem, settings, False), rule=evaluation)

    def _new_trainer(self) -> Trainer:
        problem, settings = self._problem, self._settings
        plan = self._plan(problem, settings, False)
        # Halfway from the env's discount to that by which policies are judged.
        gamma = settings.gamma or math.sqrt(problem.gamma * problem.scoring_gamma)
        rule = self._learner.rule
        in_windows = dataclasses.replace(plan, rule=rule, gamma=gamma, window=settings.window)
        half_life = settings.half_life if isinstance(settings.half_life, float) else math.inf
        rate, rows = settings.exploration_rate, np.empty(0)
        window = Window(
            value_target=type(self)._value_target,
            lam=settings.lam,
            env_gamma=problem.gamma,
            gradient_cap=settings.gradient_cap or 0.0,
            critic_updates=settings.critic_updates,
            critic_blocks=-(-settings.critic_batch_size // LANES),
            target_rate=settings.target_rate,
            entropy=settings.entropy,
            noise_optimiser=Optimiser(True, rate, half_life, settings.betas, 0.0, 0, problem.m),
            **dict.fromkeys(("marks", "noise_gradient", "state", "targets"), rows),
        )
        return WindowTrainer(
            dataclasses.replace(plan, gamma=problem.scoring_gamma),
            self._fixed_starts(),
            lambda: WindowEngine(in_windows, window, self._progress.carried),
        )

    def _why_stuck(self) -> str | None:
        cause = super()._why_stuck()
        if cause or self.iterations < self._next_diagnosis:
            return cause
        return never_improved(self._progress, self._actor, lambda: self.weights)

    def _named(self, totals: Array) -> dict[str, NDArray[Any]]:
        return super()._named(totals) | {"return": totals[REWARD]}


def _silent_weights(shape: Shape, rng: np.random.Generator) -> Array:
    """Hidden units that keep the variance of what they read, and outputs of 0."""
    weights = np.zeros(shape.weight_count)
    for layer in list(shape.by_layer(weights))[:-1]:
        layer[:] = rng.standard_normal(layer.shape) / np.sqrt(layer.shape[1])
    return weights
