"""The interface that every learner shares."""

from __future__ import annotations

import copy
import inspect
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import gymnasium
from numpy.typing import ArrayLike, NDArray

from clipenvs import _checks as checks
from clipenvs._checks import Array
from clipenvs._interface import problem_of

from . import _arguments as arguments
from ._core import Core
from ._diagnosis import StuckWarning
from ._evaluation import Evaluation
from ._learner import Learner
from ._saving import file
from ._setup import Setup
from ._trajectory import MOST_TRAJECTORIES, Trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Env = gymnasium.Env[Any, Any] | str

_agents: dict[str, type[Agent]] = {}
_arguments: set[str] = set()  # of any of them


class Agent:
    """What `BPTT`, `DHP`, `HDP`, `GDHP`, `VGL` and `SHAC` have in common. Make one of those.

    A seed's results do not depend on the threads, on how `learn` is split into calls, or on a save
    or a copy. While one thread learns, other threads and signal handlers may predict, evaluate and
    save, but it is a RuntimeError if they learn or assign `weights`. Settings are fixed when an
    agent is made, and assigning one is an AttributeError.

    Example:
        >>> agent = BPTT("VerticalLander-v0", seed=0).learn(10)
        >>> slower = BPTT(agent.env, warm_start=agent, learning_rate=0.01)  # with other settings
    """

    _learner: ClassVar[Learner]
    _meanings: ClassVar[Mapping[str, str]] = {}  # of arguments, beside `arguments.MEANINGS`
    _core: Core

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "_learner" in vars(cls):
            learner, init = cls._learner, cls.__init__
            _agents[learner.name] = cls
            _arguments.update(inspect.signature(init).parameters.keys() - {"self", "env"})
            described = arguments.documented(init, learner.facts(), cls._meanings)
            cls.__doc__ = inspect.cleandoc(cls.__doc__ or "").replace("{arguments}", described)
            cls.__init__ = arguments.suggesting(learner.name, init)  # type: ignore[method-assign]

    def __init__(self, *_: Any, **__: Any) -> None:
        raise TypeError(f"Agent has no learning rule: make one of {', '.join(_agents)}")

    def _set_up(self, values: Mapping[str, Any]) -> None:
        """From the `locals()` of a learner's `__init__`."""
        given = arguments.given(_agents[self._learner.name].__init__, values)
        problem, source = problem_of(given.pop("env")), given.pop("warm_start", None)
        teacher = source._core.setup if isinstance(source, Agent) else None
        setup = Setup.of(self._learner, problem, teacher, **given)
        if teacher is not None:
            source = setup.identity.inherited(
                setup.actor, teacher.identity, teacher.actor, source.weights
            )
        elif source is not None:
            source = setup.checked_weights("warm_start", source)
        self._core = Core(setup, problem, warm_start=source)

    @property
    def env(self) -> gymnasium.Env[Any, Any]:
        """The env on which it learns."""
        return self._core.problem.env

    @property
    def iterations(self) -> int:
        """The updates that it has made."""
        return self._core.progress.iterations if self._core.has_begun else 0

    @property
    def num_timesteps(self) -> int:
        """The steps of the model that learning has taken, in all attempts and in validation."""
        return self._core.progress.timesteps

    @property
    def history(self) -> dict[str, Array]:
        """Arrays with an entry for each iteration.

        "cost" and "duration" are the batch's means before the update, or the best policy's so far
        where attempts compete or the starts are fixed. "gradient_norm" is the actor's, and
        "timesteps" counts all so far. SHAC's are of each env's last episode, noise included, and it
        adds their "return", the sum of the rewards.
        """
        names, table = self._core.setup.settings.history_names, self._core.progress.history.table()
        return dict(zip(names, table.T.copy(), strict=True))

    @property
    def weights(self) -> Array:
        """A copy of the actor's weights on the observation: unit after unit, each bias first.

        Assigning to it changes the policy at once. Learning goes on from there, and forgets the
        best policy that it had. The critic and the history stay.
        """
        return self._core.actor_weights().copy()

    @weights.setter
    def weights(self, weights: ArrayLike) -> None:
        self._core.set_actor(self._core.setup.checked_weights("weights", weights))

    def learn(
        self,
        iterations: int | None = None,
        *,
        timesteps: int | None = None,
        callback: Callable[[Self], bool | None] | None = None,
        callback_every: int = 1,
        progress_bar: bool = False,
    ) -> Self:
        """Make more updates, each from one batch of episodes.

        After Ctrl-C or an error, the agent is as it was at the end of a whole iteration. An env
        that has its own `reset` or `model_jacobians` is reset as it learns.

        Args:
            iterations: How many more updates to make.
            timesteps: In place of `iterations`: go on until `num_timesteps` is up by this much.
            callback: Called with the agent. It stops learning by returning False.
            callback_every: It is called whenever `iterations` reaches a multiple of this.
            progress_bar: Whether to show one.

        Returns:
            The agent.

        Raises:
            FloatingPointError: Learning diverged. The last finite weights are kept.
            TypeError: Both or neither of `iterations` and `timesteps` are given.
            RuntimeError: An episode did not end in 100,000 steps, or before a thread's record of it
                passed 512 MB. Or another thread is learning.

        Warns:
            StuckWarning: Learning is getting nowhere. It names the cause and the cure. Or a
                constraint is not met, and it says by how much.

        Example:
            >>> agent = BPTT("VerticalLander-v0", seed=0)
            >>> agent.learn(100, callback=lambda agent: agent.iterations < 20).iterations
            20
        """
        every = checks.whole("callback_every", callback_every)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the agent, got {callback!r}")
        is_shown = checks.flag("progress_bar", progress_bar)
        watch = None if callback is None else lambda: callback(self)
        for complaint in self._core.learn(iterations, timesteps, watch, every, is_shown):
            warnings.warn(complaint, StuckWarning, stacklevel=2)
        return self

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """The best policy's action, in the form that Stable-Baselines3 expects.

        Args:
            observation: One, or a batch, as the env gives it: scaled unless it has `scaled=False`,
                and followed by the clocks of any `end_time`.
            state: Unused, since the policy has no memory.
            episode_start: Unused.
            deterministic: If false, SHAC adds the noise with which it explores. Drawing that does
                not change what is learned. The other learners have no such noise.

        Returns:
            The action or the batch of actions, as the env takes them, and None.

        Raises:
            ValueError: The observation has the wrong shape, or is not finite.

        Example:
            >>> agent = BPTT("VerticalLander-v0", seed=0)
            >>> action, _ = agent.predict([0.5, -0.2, 0.6])
        """
        obs = self._core.setup.identity.checked(observation)
        return self._core.policy().act(obs, 0.0 if deterministic else self._noise(obs)), None

    def critic(self, observation: ArrayLike) -> Array:
        """The critic's estimate.

        Args:
            observation: One, or a batch.

        Returns:
            The cost-to-go J for HDP, GDHP and SHAC, and its gradient by the observation (the
            costate) for DHP and VGL.

        Raises:
            TypeError: BPTT has no critic.
            RuntimeError: The critic has no scale until `learn` has been called.

        Example:
            >>> DHP("VerticalLander-v0", seed=0).learn(10).critic([0.5, -0.2, 0.6]).shape
            (3,)
        """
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
        """Score the policy, with no exploration. An episode that is running on the env carries on.

        Args:
            env: By default the agent's own. If it has its own `reset` or `model_jacobians`, a copy
                is reset, or the env itself if it cannot be copied.
            starts: Physical starts, shape (k, n).
            episodes: Without `starts`, this many fresh ones that learning never draws.
            seed: Decides those starts, the parameters' draws and any noise.
            parameters: Other values or ranges than the env's, by name.

        Returns:
            Arrays with an entry for each episode: its discounted "cost", its "duration" in steps,
            and whether it "terminated". "ended_on/NAME" says whether it ended on each boundary, so
            its sum is how many did. "violation/NAME" is as in `Trajectory.violations`, for each
            constraint. SHAC adds its "return", the sum of its rewards.

        Raises:
            ValueError: `env` has other spaces, a start is past a boundary, or a parameter is
                unknown.
            RuntimeError: An episode did not end, as in `learn`.

        Example:
            >>> agent = BPTT("VerticalLander-v0", seed=0)
            >>> scores = agent.evaluate(episodes=1000)
            >>> cost, share_landed = scores["cost"].mean(), scores["ended_on/ground"].mean()
        """
        evaluation = self._evaluation(env, starts, episodes, seed, parameters)
        return evaluation.scores(self._core.actor_weights())

    def value_and_grad(
        self,
        weights: ArrayLike | None = None,
        *,
        starts: ArrayLike | None = None,
        episodes: int = 100,
        seed: int = 0,
        parameters: Mapping[str, Any] | None = None,
    ) -> tuple[float, Array]:
        """The mean cost of the episodes that `evaluate` would run, and its gradient by the weights.

        It is found by backpropagation through time, whatever the learner, and changes nothing in
        the agent. With `starts` and no noise it is exact. Otherwise it estimates the gradient of
        the expected cost, with the term for near misses if the agent has that.

        Args:
            weights: Laid out as `Agent.weights`, which is the default.
            starts: Physical starts, shape (k, n).
            episodes: Without `starts`, this many fresh ones.
            seed: Decides those starts, the parameters' draws and any noise.
            parameters: Other values or ranges than the env's, by name.

        Returns:
            The mean cost, and its gradient in the shape of `weights`.

        Raises:
            FloatingPointError: The gradient overflows.

        Example:
            >>> from scipy.optimize import minimize
            >>> agent = BPTT("VerticalLander-v0", seed=0)
            >>> agent.weights = minimize(agent.value_and_grad, agent.weights, jac=True).x
        """
        evaluation = self._evaluation(None, starts, episodes, seed, parameters)
        if weights is None:
            return evaluation.value_and_grad(self._core.actor_weights())
        return evaluation.value_and_grad(self._core.setup.checked_weights("weights", weights))

    def trajectories(
        self,
        env: Env | None = None,
        *,
        starts: ArrayLike | None = None,
        episodes: int = 1,
        seed: int = 0,
        parameters: Mapping[str, Any] | None = None,
    ) -> list[Trajectory]:
        """The episodes that `evaluate` would run, whole and in physical units.

        Args:
            env: As for `evaluate`, whose errors it raises too.
            starts: Physical starts, shape (k, n).
            episodes: Without `starts`, this many fresh ones, and at most 10,000.
            seed: Decides those starts, the parameters' draws and any noise.
            parameters: Other values or ranges than the env's, by name.

        Returns:
            A `Trajectory` for each episode.

        Example:
            >>> [path] = BPTT("VerticalLander-v0", seed=0).trajectories(starts=[[60, -3, 30]])
            >>> times, heights, thrusts = path.times, path.states["h"], path.actions["thrust"]
        """
        checks.whole("episodes", episodes, at_most=MOST_TRAJECTORIES)
        evaluation = self._evaluation(env, starts, episodes, seed, parameters)
        return evaluation.trajectories(self._core.actor_weights())

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        trajectories: Sequence[Trajectory] | None = None,
        names: Sequence[str] | None = None,
    ) -> Figure:
        """Draw states, actions and constraints against time, and the learning curve.

        Args:
            path: A .png, .svg or .pdf to write.
            trajectories: By default up to eight, from the starts that learning uses.
            names: The states and actions to draw. By default all, up to 24.

        Returns:
            The Matplotlib figure.

        Example:
            >>> figure = BPTT("VerticalLander-v0", seed=0).learn(10).plot("lander.png")
        """
        from . import _plot

        if trajectories is None:
            fixed, is_one = self._core.setup.identity.starts, self._core.problem.only_start()
            trajectories = self.trajectories(
                starts=None if fixed is None else fixed[:8], episodes=8 if is_one is None else 1
            )
        figure = _plot.figure_of(trajectories, self.history["cost"], names)
        if path is not None:
            _plot.write(figure, path)
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file from which learning carries on exactly as if it had never stopped.

        Args:
            path: Of the .npz. It holds no pickle, and is written whole or not at all.

        Raises:
            OSError: It cannot be written.

        Notes:
            Format 3 has these members. `format_version` is 3, and `header` is JSON of the learner,
            the seed, the settings, the observation's size and scale, the angles, the env's id and
            keywords, and `numbers`. `policy` has the weights that it acts on, the actor's and then
            the critic's. `action_range` has the action's centre and radius, `starts` any fixed
            starts, `counters` the iterations and steps, and `history` the history. `calibration.*`
            is the first normalisation and `state.*` the training state, by field, as in
            `state.attempts.0.lbfgs.gradient`. Their scalars are in the header's `numbers`.

        Example:
            >>> BPTT("VerticalLander-v0", seed=0).learn(10).save("lander.npz")
        """
        file.write(path, *self._core.snapshot())

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as a file that runs without Python, and gives what `predict` does.

        It acts in [-1, 1] unless the env has `scaled=False`. The C file's first comment, or the
        model's description, gives the units and how long to hold each action.

        Args:
            path: An .onnx, from "observation" to "action" in float32 for any batch, which needs the
                `onnx` extra. Or a .c: C99 with no dependency, which defines
                `void policy(const double *observation, double *action)`.

        Raises:
            ValueError: The path has another suffix, or the weights are not finite.
            ImportError: An .onnx is asked for without the extra.

        Example:
            >>> BPTT("VerticalLander-v0", seed=0).learn(10).export("policy.c")
        """
        from ._export import write
        from ._export.usage import usage

        policy, units = self._core.policy(), self._core.units()
        states, actions = (None, None) if units is None else (units.states, units.actions)
        scale = self._core.setup.identity.obs_scale
        write(path, policy, states, actions, usage(policy.action_range, scale, units))

    @classmethod
    def load(cls, path: str | os.PathLike[str], env: Env | None = None) -> Self:
        """`clipagents.load`, which also raises ValueError for a file of another learner.

        Args:
            path: What `save` wrote.
            env: The env to learn and evaluate on, if the file cannot name it.

        Returns:
            The agent.

        Example:
            >>> BPTT("VerticalLander-v0", seed=0).save("lander.npz")
            >>> agent = BPTT.load("lander.npz")
        """
        setup, progress = file.read(path)
        name = setup.identity.learner
        kind: Any = _agents[name] if cls is Agent else cls
        if kind._learner.name != name:
            raise ValueError(f"{path} holds a {name} agent, not {kind._learner.name}")
        agent: Self = object.__new__(kind)
        agent._core = Core(setup, None, progress=progress)
        if env is not None:
            agent._core.move_to(problem_of(env))
        return agent

    if not TYPE_CHECKING:  # which would then let any misspelt attribute pass

        def __setattr__(self, name: str, value: Any) -> None:
            """Learning would ignore a setting that is assigned. A subclass's names are its own."""
            if name in _arguments and type(self) in _agents.values():
                setup, learner = self._core.setup, self._learner.name
                fixed = vars(setup.settings) | {"seed": setup.identity.seed}
                if name not in fixed or repr(value) != repr(fixed[name]):
                    raise AttributeError(
                        f"assigning {name} would not change how this agent learns: settings are "
                        f"fixed when it is made. To go on with others, use "
                        f"{learner}(agent.env, warm_start=agent, ...)"
                    )
            super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Even a shallow copy learns by itself."""
        vars(self).update(state, _core=copy.copy(state["_core"]))
        if "_rng" in state:
            vars(self).update(_rng=copy.deepcopy(state["_rng"]))

    def _noise(self, obs: Array) -> Array | float:
        return 0.0

    def _evaluation(self, env: Env | None, *which: Any) -> Evaluation:
        core = self._core
        if env is None:
            problem = core.own_problem()
            return Evaluation.of(core.setup, problem, *which)
        return Evaluation.of(core.setup, core.setup.identity.matching(problem_of(env)), *which)


def load(path: str | os.PathLike[str], env: Env | None = None) -> Agent:
    """Open a saved agent of any kind, from this release or an earlier one.

    A stranger's file is safe to open: it cannot run code or have anything imported.

    Args:
        path: What `Agent.save` wrote.
        env: The env to learn and evaluate on, with the same spaces and scale. It is needed for
            those unless the agent's own was a built-in or registered System, straight from
            `gymnasium.make`. `predict` never needs it.

    Returns:
        The agent, as the learner that was saved.

    Raises:
        ValueError: `env` has other spaces, or the file is damaged or of a newer format. Or it has
            over 4 GiB, 280 members or 1,048,576 characters of header, or inflates past both four
            times its size and 16 MiB.

    Notes:
        A file of format 1 or 2 keeps its policy, critic, settings and history. Plain updates and
        SHAC also keep their optimisers' memory, and a search starts afresh from the policy and the
        other attempts' weights. Format 1 goes on with plain updates, so to give it today's
        defaults, pass it as a `warm_start`.

    Example:
        >>> BPTT("VerticalLander-v0", seed=0).learn(10).save("lander.npz")
        >>> load("lander.npz").learn(10).iterations
        20
    """
    return Agent.load(path, env)
