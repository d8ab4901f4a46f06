"""The interface that every learner shares."""

from __future__ import annotations

import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from clipenvs import _checks as checks
from clipenvs._checks import Array
from clipenvs._interface import Problem, as_agents_observe, problem_of

from . import _diagnosis as diagnosis
from . import _storage as storage
from ._bar import bar
from ._budget import Budget
from ._diagnosis import StuckWarning
from ._identity import Identity
from ._learner import Learner
from ._named_env import remade
from ._policy import Policy
from ._settings import LARGEST_BATCH, Settings
from ._training.beginning import plain_beginning, search_beginning
from ._training.engine import Engine
from ._training.job import TIMESTEPS
from ._training.network import Shape
from ._training.optimiser import WEIGHTS
from ._training.plan import Plan
from ._training.progress import Progress
from ._training.tape import COST, DURATION, TERMINATED
from ._training.trainer import Trainer
from ._trajectory import MOST_TRAJECTORIES, Trajectory, trajectories_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Env = gymnasium.Env[Any, Any] | str

_agents: dict[str, type[Agent]] = {}


class Agent:
    """What BPTT, DHP, HDP, GDHP, VGL and SHAC have in common. Make one of those.

    Args:
        env: An env with `model_jacobians`, or its id.
        seed: Decides the first weights, the starts and any exploration.
        starts: Fixed physical starts, shape (k, n). Without them each iteration draws its own.
        warm_start: An agent of any kind, or its `weights`, from whose policy to carry on.
        preset: "paper" for the paper's settings.
        threads: The most threads to use. Results do not depend on it.
        **settings: `hidden`, `batch_size`, `attempts`, `optimizer`, `learning_rate`, `half_life`,
            `betas`, `weight_decay`, `exploration`, and the learner's own. None is needed.
    """

    _learner: ClassVar[Learner]
    _identity: Identity
    _settings: Settings
    _trainer: Trainer | None = None  # while it learns
    _are_scores_current = False
    _next_diagnosis: float = 0  # an iteration

    def __init_subclass__(cls) -> None:
        if "_learner" in vars(cls):
            _agents[cls._learner.name] = cls

    def __init__(
        self,
        env: Env,
        *,
        seed: int | None = None,
        starts: ArrayLike | None = None,
        warm_start: Agent | ArrayLike | None = None,
        preset: Literal["paper"] | None = None,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        if not hasattr(self, "_learner"):
            raise TypeError(f"Agent has no learning rule: make one of {', '.join(_agents)}")
        learner = self._learner
        checks.known_names(f"{learner.name} setting", settings, learner.settings.keywords())
        problem = problem_of(env)
        if isinstance(warm_start, Agent):
            settings.setdefault("hidden", warm_start._settings.hidden)
        count = None if starts is None else len(problem.starts_at(starts))
        self._settings = learner.resolved(problem, preset, count, settings)
        if seed is None:
            seed = int(np.random.default_rng().integers(2**32))
        if isinstance(warm_start, Agent):
            angles = warm_start._identity.angles
        else:
            angles = (False,) * problem.m if self._settings.is_plain else problem.angles
        self._identity = Identity.of(problem, learner.name, seed, starts, angles)
        self._known_problem: Problem | None = problem
        self._threads = None if threads is None else checks.whole("threads", threads)
        self._given_weights = None if warm_start is None else self._inherited(warm_start)

    @property
    def env(self) -> gymnasium.Env[Any, Any]:
        return self._problem.env

    @property
    def iterations(self) -> int:
        return self._progress.iterations if self._has_begun else 0

    @property
    def num_timesteps(self) -> int:
        """The steps of the model that learning has taken."""
        return int(self._progress.counters[TIMESTEPS])

    @property
    def history(self) -> dict[str, Array]:
        """By iteration: the batch's mean "cost" and "duration" before the update, or the best
        policy's where attempts compete; the actor's "gradient_norm"; and "timesteps" so far.
        SHAC's are of each env's last episode, and it adds their "return", the sum of rewards."""
        return dict(zip(self._settings.history_names, self._progress.history.T.copy(), strict=True))

    @property
    def weights(self) -> Array:
        """A copy of the actor's weights on the observation: unit after unit, each bias first."""
        return self._policy[: self._actor.weight_count].copy()

    def learn(
        self,
        iterations: int | None = None,
        *,
        timesteps: int | None = None,
        callback: Callable[[Self], bool | None] | None = None,
        callback_every: int = 1,
        progress_bar: bool = False,
    ) -> Self:
        """Make this many more updates, each from one batch of trajectories. Or, in place of
        `iterations`, make as many as take `num_timesteps` up by at least `timesteps`.

        `callback(agent)` is called whenever `iterations` reaches a multiple of `callback_every`,
        and stops learning by returning False. After Ctrl-C or an error the agent is as it was at
        the end of a whole iteration. If it is stuck at the end, a `StuckWarning` says why.
        """
        budget = Budget.of(iterations, timesteps, self._progress)
        every = checks.whole("callback_every", callback_every)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the agent, got {callback!r}")
        is_shown = checks.flag("progress_bar", progress_bar)
        self._prepare()
        with (
            self._new_trainer() as trainer,
            bar(self._learner.name, budget, self._settings.history_names, is_shown) as show,
        ):
            if not self._are_scores_current:
                self._progress = trainer.rescored(self._progress)
            self._trainer, self._are_scores_current = trainer, self._problem.is_steady
            try:
                while budget.spent(self._progress) < budget.size:
                    done, end = self.iterations, budget.last_iteration
                    stop = end if callback is None else min(end, done + every - done % every)
                    self._progress = trainer.advanced(self._progress, stop - done, budget.last_step)
                    show(self._progress)
                    if callback is not None and self.iterations % every == 0:
                        verdict = callback(self)
                        if verdict is not None and not verdict:
                            break
                if not self._problem.is_steady:  # it may have changed by the time that anyone asks
                    self._choose_policy()
            finally:
                self._trainer = None
        if budget.size and (cause := self._why_stuck()):
            self._next_diagnosis = math.inf
            warnings.warn(f"{self._learner.name} is stuck: {cause}", StuckWarning, stacklevel=2)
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
        return self._acting().act(self._checked(observation)), None

    def critic(self, observation: ArrayLike) -> Array:
        """The critic's estimate for one observation or a batch: the cost-to-go J for HDP and GDHP,
        and its gradient by the observation for DHP and VGL."""
        raise TypeError(f"{self._learner.name} has no critic")

    def evaluate(
        self,
        env: Env | None = None,
        *,
        starts: ArrayLike | None = None,
        episodes: int = 100,
        seed: int = 0,
        parameters: Mapping[str, Any] | None = None,
    ) -> dict[str, NDArray[Any]]:
        """Each episode's discounted "cost", "duration" in steps, and whether it "terminated".
        SHAC adds its "return", the sum of its rewards.

        They run on `env`, by default the agent's own, with no exploration, from `starts` or from
        `episodes` fresh starts that learning never draws. `parameters` gives other values or
        ranges than the env's. `seed` also decides their draws, and any noise.
        """
        problem, states = self._episodes(env, starts, episodes, seed, parameters)
        found = self._outcomes(problem, states)
        if not (self._settings.is_as_released and problem.is_compiled):
            return found
        # Its last digits stay as they were, unless that rounding has lost a last step.
        rounded = self._outcomes(problem, states, rounds_state=True)
        agrees = np.isclose(rounded["cost"], found["cost"], rtol=1e-9, atol=0)
        return {name: np.where(agrees, rounded[name], found[name]) for name in found}

    def trajectories(
        self,
        env: Env | None = None,
        *,
        starts: ArrayLike | None = None,
        episodes: int = 1,
        seed: int = 0,
        parameters: Mapping[str, Any] | None = None,
    ) -> list[Trajectory]:
        """The episodes that `evaluate` would run, whole and in physical units."""
        checks.whole("episodes", episodes, at_most=MOST_TRAJECTORIES)
        problem, states = self._episodes(env, starts, episodes, seed, parameters)
        self._outcomes(problem, states)  # an episode that fails, or never ends, is refused here
        return trajectories_of(problem, self._acting().run(problem, states))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        trajectories: Sequence[Trajectory] | None = None,
        names: Sequence[str] | None = None,
    ) -> Figure:
        """Draw states and actions against time, and the learning curve.

        Args:
            path: A .png, .svg or .pdf to write.
            trajectories: By default up to eight, from the starts that learning uses.
            names: The states and actions to draw. By default all, up to 24.
        """
        from . import _plot

        if trajectories is None:
            fixed, count = self._identity.starts, 8 if self._fixed_starts() is None else 1
            trajectories = self.trajectories(
                starts=None if fixed is None else fixed[:8], episodes=count
            )
        figure = _plot.figure_of(trajectories, self.history["cost"], names)
        if path is not None:
            _plot.write(figure, path)
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz from which learning carries on exactly as if it had never stopped."""
        self._choose_policy()
        self._follow_env()
        storage.write(path, self._identity, self._settings, self._progress)

    @classmethod
    def load(cls, path: str | os.PathLike[str], env: Env | None = None) -> Self:
        """Open a saved agent. Unless its env came straight from `gym.make`, `learn` and
        `evaluate` need `env`."""
        identity, settings, progress = storage.read(path)
        kind: Any = _agents[identity.learner] if cls is Agent else cls
        if kind._learner.name != identity.learner:
            raise ValueError(f"{path} holds a {identity.learner} agent, not {kind._learner.name}")
        agent: Self = object.__new__(kind)
        agent._identity, agent._settings, agent._progress = identity, settings, progress
        agent._known_problem = agent._threads = agent._given_weights = None
        if env is not None:
            problem = agent._known_problem = identity.matching(problem_of(env))
            made_by = {"env_id": problem.id, "env_keywords": problem.recipe()}
            agent._identity = dataclasses.replace(identity, **made_by)  # type: ignore[arg-type]
        return agent

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_trainer": None}

    @property
    def _actor(self) -> Shape:
        return self._identity.actor(self._settings)

    @property
    def _problem(self) -> Problem:
        if self._known_problem is None:
            env = remade(self._identity.env_id, self._identity.env_keywords)
            self._known_problem = self._identity.matching(problem_of(env))
        self._follow_env()
        return self._briefed(self._known_problem)

    def _briefed(self, problem: Problem) -> Problem:
        problem.threads = self._threads
        problem.allows_rough_slopes = self._settings.allows_rough_slopes
        return problem

    def _follow_env(self) -> None:
        """Take up any parameters that it has been given since."""
        if self._known_problem is not None and self._known_problem.is_outdated:
            problem = self._identity.matching(problem_of(self._known_problem.env))
            self._identity = dataclasses.replace(self._identity, env_keywords=problem.recipe())
            self._known_problem, self._are_scores_current = problem, False

    @property
    def _has_begun(self) -> bool:
        return "_progress" in vars(self)

    @cached_property
    def _progress(self) -> Progress:
        """Made when first needed, since a search begins by running the env."""
        return self._beginning()

    def _beginning(self) -> Progress:
        identity, settings, given = self._identity, self._settings, self._given_weights
        size = identity.weight_count(settings)
        if settings.is_plain:
            return plain_beginning(identity.obs_size, size, identity.seed, given)
        fixed, shape = self._fixed_starts(), (settings.attempts, size)
        is_repeatable = fixed is not None and not (settings.exploration or self._problem.is_random)
        polishes = self._learner.is_exact and settings.adapts and is_repeatable
        return search_beginning(
            self._problem, fixed, self._actor, shape, identity.seed, given, polishes
        )

    @property
    def _policy(self) -> Array:
        """The actor's weights, and then the critic's."""
        while self._progress.policy is None:
            self._choose_policy()
        return self._progress.policy

    def _choose_policy(self) -> None:
        if self._progress.policy is None:
            with nullcontext(self._trainer) if self._trainer else self._new_trainer() as trainer:
                self._progress = trainer.with_policy(self._progress)

    def _acting(self) -> Policy:
        return Policy(self._actor, self.weights, self._identity.angles, self._identity.action_range)

    def _why_stuck(self) -> str | None:
        problem, progress = self._problem, self._progress
        if self.iterations < self._next_diagnosis:
            return None
        cause = diagnosis.plain_to_see(problem, progress)
        if cause or not diagnosis.has_faded(progress):
            return cause
        self._next_diagnosis = 2 * self.iterations  # the rest takes longer than a short `learn`
        starts, is_warm = self._new_trainer().judging_starts[:8], self._given_weights is not None
        policy = self._acting()
        if self._settings.attempts == 1 and not self._settings.adapts:  # nothing leads it back
            policy = policy._replace(weights=progress.attempts.parameters[0, WEIGHTS])
        return diagnosis.why_faded(problem, progress, policy, starts, is_warm)

    def _prepare(self) -> None:
        """Settle any setting that depends on the env, before learning."""

    def _inherited(self, source: Agent | ArrayLike) -> Array:
        if not isinstance(source, Agent):
            return checks.shaped("warm_start", source, (self._actor.weight_count,)).copy()
        return self._identity.inherited(
            self._actor, source._identity, source._actor, source.weights
        )

    def _checked(self, observation: ArrayLike) -> Array:
        obs, n = checks.numbers("observation", observation), self._identity.obs_size
        obs = as_agents_observe(self._identity.env_id, n, obs)
        if obs.shape[-1:] != (n,):
            raise ValueError(f"observation must have shape (..., {n}), got shape {obs.shape}")
        return checks.finite("observation", obs)

    def _fixed_starts(self) -> Array | None:
        if self._identity.starts is not None:
            return self._problem.starts_at(self._identity.starts)
        only = self._problem.only_start()
        return None if only is None else only.repeat(self._settings.batch_size, axis=0)

    def _plan(self, problem: Problem, settings: Settings, rounds_state: bool) -> Plan:
        return Plan(
            rule=self._learner.rule,
            problem=problem,
            settings=settings,
            actor=self._actor,
            angles=self._identity.angles,
            surveyed=self._progress.surveyed,
            seed=self._identity.seed,
            threads=self._threads,
            rounds_state=rounds_state,
            polishes=self._progress.attempts.pairs.size > 0,
        )

    def _new_trainer(self) -> Trainer:
        plan = self._plan(self._problem, self._settings, self._settings.is_as_released)
        return Trainer(plan, self._fixed_starts())

    def _episodes(
        self, env: Env | None, starts: ArrayLike | None, episodes: int, seed: int, parameters: Any
    ) -> tuple[Problem, Array]:
        problem = self._problem if env is None else self._identity.matching(problem_of(env))
        problem = self._briefed(problem)
        if parameters is not None:
            problem = self._identity.matching(problem.with_parameters(parameters))
        rng = np.random.default_rng([checks.whole("seed", seed, at_least=0), 2])
        if starts is not None:
            return problem, problem.redrawn(problem.starts_at(starts), rng)
        count = checks.whole("episodes", episodes, at_most=LARGEST_BATCH)
        return problem, problem.fresh_starts(rng, count)

    def _outcomes(
        self, problem: Problem, starts: Array, rounds_state: bool = False
    ) -> dict[str, NDArray[Any]]:
        plan = self._plan(
            problem, dataclasses.replace(self._settings, exploration=0.0), rounds_state
        )
        with Engine(plan, len(starts), attempts=1, forgives=False) as engine:
            return self._named(engine.outcomes(self._policy[None], starts))

    def _named(self, totals: Array) -> dict[str, NDArray[Any]]:
        return {
            "cost": totals[COST],
            "duration": totals[DURATION],
            "terminated": totals[TERMINATED] > 0,
        }


def load(path: str | os.PathLike[str], env: Env | None = None) -> Agent:
    """Open a saved agent of any kind."""
    return Agent.load(path, env)
