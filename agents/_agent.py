"""The interface that every learner shares."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipenvs import _checks as checks
from clipenvs._checks import Array
from clipenvs._interface import Problem, problem_of

from . import _storage as storage
from ._bar import bar
from ._named_env import remade
from ._settings import (
    CRITIC_SHARE,
    KEYWORDS,
    LARGEST_BATCH,
    SLOW_MODEL_BATCH,
    Settings,
    preset_values,
)
from ._training.engine import Engine
from ._training.loop import HISTORY, TIMESTEPS
from ._training.network import Shape
from ._training.optimiser import WEIGHTS
from ._training.products import product_count, with_products
from ._training.progress import Progress
from ._training.starts import start_schedule
from ._training.sweep import Sweep

Env = gymnasium.Env[Any, Any] | str

_INITIAL_WEIGHT = 0.1
_MOST_ITERATIONS_PER_CALL = 4096
_learners: dict[str, type[Agent]] = {}


class Agent:
    """What BPTT, DHP, HDP, GDHP and VGL have in common. Make one of those.

    Args:
        env: An env with `model_jacobians`, or its id.
        seed: Decides the first weights, the starts and any exploration.
        starts: Fixed physical starts, shape (k, n). Without them each iteration draws its own.
        preset: "paper" for the paper's settings.
        threads: The most threads to use. Results do not depend on it.
        **settings: `hidden`, `batch_size`, `optimizer`, `learning_rate`, `half_life`, `betas`,
            `weight_decay` and `exploration`. With a critic, also `critic_hidden`,
            `critic_learning_rate`, `critic_scale` and `bootstrap`. VGL has `lam`, HDP and GDHP
            have `critic_products`, and GDHP has `gradient_weight`.
    """

    _rule: ClassVar[staticmethod[[Sweep, int], None]]
    _critic: ClassVar[Literal["gradient", "value"] | None] = None
    _name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "_rule" in vars(cls):
            cls._name = cls.__name__
            _learners[cls._name] = cls

    def __init__(
        self,
        env: Env,
        *,
        seed: int | None = None,
        starts: ArrayLike | None = None,
        preset: Literal["paper"] | None = None,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        if type(self) is Agent:
            raise TypeError(f"Agent has no learning rule: make one of {', '.join(_learners)}")
        checks.known_names(f"{self._name} setting", settings, KEYWORDS[self._name])
        problem = problem_of(env)
        values = preset_values(self._name, preset, problem.id)
        if starts is not None:
            values["batch_size"] = len(problem.starts_at(starts))
            if settings.get("batch_size", values["batch_size"]) != values["batch_size"]:
                raise ValueError("batch_size is the number of starts: give one or the other")
        elif not problem.is_compiled:
            values.setdefault("batch_size", SLOW_MODEL_BATCH)
        if seed is None:
            seed = int(np.random.default_rng().integers(2**32))
        self._identity = storage.Identity(
            learner=self._name,
            seed=checks.whole("seed", seed, at_least=0),
            obs_size=problem.n,
            obs_scale=problem.obs_scale,
            action_range=problem.action_range,
            starts=None if starts is None else problem.given_starts(starts),
            env_id=problem.id,
            env_keywords=problem.recipe(),
        )
        self._settings = Settings(**values | settings)
        self._known_problem: Problem | None = problem
        self._threads = None if threads is None else checks.whole("threads", threads)
        count = sum(shape.weight_count for shape in self._shapes)
        weights = np.random.default_rng(seed).uniform(-_INITIAL_WEIGHT, _INITIAL_WEIGHT, count)
        self._progress = Progress.initial(weights)

    @property
    def env(self) -> gymnasium.Env[Any, Any]:
        return self._problem.env

    @property
    def iterations(self) -> int:
        return self._progress.iterations

    @property
    def num_timesteps(self) -> int:
        """The steps of the model that learning has taken."""
        return int(self._progress.counters[TIMESTEPS])

    @property
    def history(self) -> dict[str, Array]:
        """By iteration: the batch's mean "cost" and "duration" before the update, the actor's
        "gradient_norm", and "timesteps" so far."""
        return dict(zip(HISTORY, self._progress.history.T.copy(), strict=True))

    @property
    def weights(self) -> Array:
        """A copy of the actor's weights, unit after unit, each starting with its bias."""
        return self._progress.parameters[WEIGHTS, : self._shapes[0].weight_count].copy()

    def learn(
        self,
        iterations: int,
        *,
        callback: Callable[[Self], bool | None] | None = None,
        callback_every: int = 1,
        progress_bar: bool = False,
    ) -> Self:
        """Make this many more updates, each from one batch of trajectories.

        `callback(agent)` is called whenever `iterations` reaches a multiple of `callback_every`,
        and stops learning by returning False. After Ctrl-C or an error the agent is as it was at
        the end of a whole iteration.
        """
        end = self.iterations + checks.whole("iterations", iterations, at_least=0)
        every = checks.whole("callback_every", callback_every)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the agent, got {callback!r}")
        is_shown = checks.flag("progress_bar", progress_bar)
        fixed, seed = self._identity.starts, self._identity.seed
        starts_from = start_schedule(self._problem, fixed, self._settings.batch_size, seed)
        self._scale_critic(starts_from(0)[0])
        with (
            self._engine(self._problem, self._settings, rounds_state=True) as engine,
            bar(self._name, self.iterations, end, is_shown) as show,
        ):
            while (done := self.iterations) < end:
                starts = starts_from(done)
                stop = end if callback is None else min(end, done + every - done % every)
                ready = len(starts) if fixed is None else _MOST_ITERATIONS_PER_CALL
                self._progress = engine.learn(self._progress, starts, min(stop - done, ready))
                show(self._progress)
                if callback is not None and self.iterations % every == 0:
                    verdict = callback(self)
                    if verdict is not None and not verdict:
                        break
        return self

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """The action for one observation or a batch. The policy is deterministic and has no
        memory: the other arguments are there for Stable-Baselines3."""
        centre, radius = self._identity.action_range
        drives = self._shapes[0].output_drives(self.weights, self._checked(observation))
        return centre + radius * np.tanh(drives), None

    def critic(self, observation: ArrayLike) -> Array:
        """The critic's estimate for one observation or a batch: the cost-to-go J for HDP and GDHP,
        and its gradient by the observation for DHP and VGL."""
        if self._critic is None:
            raise TypeError(f"{self._name} has no critic")
        if self._settings.critic_scale is None:
            raise RuntimeError("the critic has no scale yet: call learn() first")
        (actor, critic), obs = self._shapes, self._checked(observation)
        inputs = obs if critic.sizes[0] == obs.shape[-1] else with_products(obs)
        weights = self._progress.parameters[WEIGHTS, actor.weight_count :]
        estimate = self._settings.critic_scale * critic.output_drives(weights, inputs)
        return estimate[..., 0][()] if self._critic == "value" else estimate

    def evaluate(
        self,
        env: Env | None = None,
        *,
        starts: ArrayLike | None = None,
        episodes: int = 100,
        seed: int = 0,
    ) -> dict[str, NDArray[Any]]:
        """Each episode's discounted "cost", "duration" in steps, and whether it "terminated".

        They run on `env`, by default the agent's own, with no exploration, from `starts` or from
        `episodes` fresh starts that learning never draws.
        """
        problem = self._problem if env is None else self._matching(env)
        if starts is not None:
            return self._outcomes(problem, problem.starts_at(starts))
        rng = np.random.default_rng([checks.whole("seed", seed, at_least=0), 2])
        count = checks.whole("episodes", episodes, at_most=LARGEST_BATCH)
        return self._outcomes(problem, problem.fresh_starts(rng, count))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz from which learning carries on exactly as if it had never stopped."""
        storage.write(path, self._identity, self._settings, self._progress)

    @classmethod
    def load(cls, path: str | os.PathLike[str], env: Env | None = None) -> Self:
        """Open a saved agent. Unless its env came straight from `gym.make`, `learn` and
        `evaluate` need `env`."""
        identity, settings, progress = storage.read(path)
        learner: Any = _learners[identity.learner] if cls is Agent else cls
        if learner._name != identity.learner:
            raise ValueError(f"{path} holds a {identity.learner} agent, not {learner._name}")
        agent: Self = object.__new__(learner)
        agent._identity, agent._settings, agent._progress = identity, settings, progress
        agent._known_problem = agent._threads = None
        if progress.parameters.shape[1] != sum(shape.weight_count for shape in agent._shapes):
            raise storage.damaged(path, "its weights do not fit its layer sizes")
        if env is not None:
            problem = agent._known_problem = agent._matching(env)
            made_by = {"env_id": problem.id, "env_keywords": problem.recipe()}
            agent._identity = dataclasses.replace(identity, **made_by)  # type: ignore[arg-type]
        return agent

    @property
    def _shapes(self) -> tuple[Shape, Shape]:
        n, m = self._identity.obs_size, self._identity.action_range.shape[1]
        actor = Shape(n, *self._settings.hidden, m)
        if self._critic is None:
            return actor, Shape(n, 0)
        if self._critic == "gradient":
            return actor, Shape(n, *self._settings.critic_hidden, n)
        products = product_count(n) if self._settings.critic_products else 0
        return actor, Shape(n + products, *self._settings.critic_hidden, 1)

    @property
    def _problem(self) -> Problem:
        if self._known_problem is None:
            env = remade(self._identity.env_id, self._identity.env_keywords)
            self._known_problem = self._matching(env)
        return self._known_problem

    def _checked(self, observation: ArrayLike) -> Array:
        obs, n = checks.numbers("observation", observation), self._identity.obs_size
        if obs.shape[-1:] != (n,):
            raise ValueError(f"observation must have shape (..., {n}), got shape {obs.shape}")
        return checks.finite("observation", obs)

    def _matching(self, env: Env) -> Problem:
        problem, n, own_range = (
            problem_of(env),
            self._identity.obs_size,
            self._identity.action_range,
        )
        scale, own_scale = problem.obs_scale, self._identity.obs_scale
        if problem.n == n and scale and own_scale and scale != own_scale:
            raise ValueError(
                f"this agent observes the state times {own_scale}, but the env gives it times "
                f"{scale}: make the env with the same `scaled` and `scale`"
            )
        if problem.n != n or not np.array_equal(problem.action_range, own_range):
            low, high = own_range[0] - own_range[1], own_range[0] + own_range[1]
            raise ValueError(
                f"this agent takes {n} observations and acts from {low} to {high}, but the env has "
                f"{problem.n} observations and the action space {problem.action_space}"
            )
        return problem

    def _engine(self, problem: Problem, settings: Settings, rounds_state: bool = False) -> Engine:
        rule = type(self)._rule
        return Engine(
            rule, problem, settings, self._shapes, self._identity.seed, self._threads, rounds_state
        )

    def _outcomes(
        self, problem: Problem, starts: Array, rounds_state: bool = False
    ) -> dict[str, NDArray[Any]]:
        settings = dataclasses.replace(self._settings, batch_size=len(starts), exploration=0.0)
        with self._engine(problem, settings, rounds_state) as engine:
            found = engine.outcomes(self._progress, starts)
        return {
            "cost": found["cost"],
            "duration": found["duration"],
            "terminated": found["terminated"] > 0,
        }

    def _scale_critic(self, starts: Array) -> None:
        """Size the critic's outputs to the problem, by the untrained actor's typical cost."""
        if self._critic is not None and self._settings.critic_scale is None:
            costs = self._outcomes(self._problem, starts, rounds_state=True)["cost"]
            typical = float(np.abs(costs).mean())
            scale = CRITIC_SHARE[self._name] * (typical or 1.0)
            self._settings = dataclasses.replace(self._settings, critic_scale=scale)


def load(path: str | os.PathLike[str], env: Env | None = None) -> Agent:
    """Open a saved agent of any kind."""
    return Agent.load(path, env)
