"""The settings and the upkeep of an agent that learns in short windows."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipenvs import _checks as checks
from clipenvs._checks import Array
from clipenvs._compiler.loops import LANES
from clipenvs._interface import Problem

from ._agent import Agent
from ._settings import Critic, Settings, layer_sizes
from ._training.beginning import search_beginning
from ._training.carried import FIGURES, STEP_STATE, TALLIES, Carried, Window
from ._training.frames import SPREAD
from ._training.job import HISTORY
from ._training.loop import evaluation
from ._training.network import Shape
from ._training.optimiser import SQUARES, WEIGHTS, Optimiser
from ._training.plan import Plan
from ._training.progress import Progress
from ._training.tape import REWARD
from ._training.trainer import Trainer
from ._training.window_trainer import WindowEngine, WindowTrainer

LONGEST_WINDOW = 4096
MOST_REMEMBERED = 2**22  # steps


@dataclass(frozen=True)
class WindowSettings(Settings):
    history_names = (*HISTORY, "return")

    window: int = 32
    gradient_cap: float | None = 4.0
    gamma: float | None = None
    exploration_rate: float = 0.005
    entropy: float = 0.02
    critic_hidden: tuple[int, ...] = (64, 64)
    critic_learning_rate: float = 0.0035
    critic_updates: int = 32
    critic_batch_size: int = 128
    memory: int = 24
    lam: float = 0.9
    target_rate: float = 0.3
    bootstrap: bool | None = None
    exact_slopes: bool = False

    @property
    def allows_rough_slopes(self) -> bool:
        return not self.exact_slopes

    @classmethod
    def keywords(cls) -> tuple[str, ...]:
        return tuple(name for name in super().keywords() if name not in ("attempts", "optimizer"))

    def critic(self, n: int, gamma: float) -> Critic:
        bootstrap = gamma < 1 if self.bootstrap is None else self.bootstrap
        return Critic(Shape(n, *self.critic_hidden, 1), 1.0, self.critic_learning_rate, bootstrap)

    def shapes(self, n: int, m: int, width: int) -> tuple[tuple[int, ...], ...]:
        """Of each array that is carried, where the model's state has `width` rows."""
        return (
            (self.batch_size, width),
            (self.batch_size, TALLIES),
            (self.memory * self.batch_size, self.window, STEP_STATE + 2 * n),
            (2, n),
            (self.critic(n, 1.0).shape.weight_count,),
            (3, m),
            (len(FIGURES),),
        )

    def carried(self, arrays: Mapping[str, Any], n: int, m: int) -> Carried:
        width = max(arrays["states"].size // self.batch_size, n)
        shapes = zip(Carried._fields, self.shapes(n, m, width), strict=True)
        carried = Carried(
            *(np.ascontiguousarray(checks.shaped(k, arrays[k], v)) for k, v in shapes)
        )
        if (carried.frame[SPREAD] <= 0).any() or (carried.noise[SQUARES] < 0).any():
            raise ValueError("a spread is not above 0")
        return carried

    def _checked(self) -> dict[str, Any]:
        checked = super()._checked()
        if self.is_plain or self.adapts or self.attempts > 1:
            raise ValueError(
                "half_life must be a number of iterations or None, for one run of Adam"
            )
        checked["critic_hidden"] = layer_sizes("critic_hidden", self.critic_hidden)
        checked["window"] = checks.whole("window", self.window, at_most=LONGEST_WINDOW)
        for name in ("critic_updates", "critic_batch_size", "memory"):
            checked[name] = checks.whole(name, getattr(self, name), at_most=2**16)
        for name in ("exploration_rate", "entropy", "critic_learning_rate"):
            checked[name] = checks.number(name, getattr(self, name), at_least=0)
        for name in ("lam", "target_rate"):
            checked[name] = checks.number(name, getattr(self, name), at_least=0, at_most=1)
        if self.gradient_cap is not None:
            checked["gradient_cap"] = checks.number("gradient_cap", self.gradient_cap, above=0)
        checked["exact_slopes"] = checks.flag("exact_slopes", self.exact_slopes)
        if self.gamma is not None:
            checked["gamma"] = checks.number("gamma", self.gamma, above=0, at_most=1)
        if self.bootstrap is not None:
            checked["bootstrap"] = checks.flag("bootstrap", self.bootstrap)
        if (steps := self.batch_size * self.window * self.memory) > MOST_REMEMBERED:
            raise ValueError(
                f"batch_size * window * memory may be {MOST_REMEMBERED:,} steps, got {steps:,}"
            )
        return checked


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

    def _named(self, totals: Array) -> dict[str, NDArray[Any]]:
        return super()._named(totals) | {"return": totals[REWARD]}


def _silent_weights(shape: Shape, rng: np.random.Generator) -> Array:
    """Hidden units that keep the variance of what they read, and outputs of 0."""
    weights = np.zeros(shape.weight_count)
    for layer in list(shape.by_layer(weights))[:-1]:
        layer[:] = rng.standard_normal(layer.shape) / np.sqrt(layer.shape[1])
    return weights
