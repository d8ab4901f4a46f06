"""Clipping for someone else's env."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._dynamics.surfaces import OfState
from .._jacobians import Jacobians, ParameterJacobians, unpack
from ._ending import Clipping, Ending
from ._event_functions import EventFunctions
from ._finite_difference_model import FiniteDifferenceModel
from ._guarded import GuardedWrapper, in_turn
from ._known_envs import unknown_env
from ._parameters import by_parameters_of
from ._portable import portable
from ._trial import MOST_RESETS


class ClipAtBoundaries(GuardedWrapper, RecordConstructorArgs):
    """Ends the last step where the straight line through it meets a boundary.

    That step pays `fraction * (what it would have paid alive) + gamma**fraction * terminal_reward`.
    Every other step is the env's own, and so is a step between two states inside the boundaries
    that the env carries on from. If the env terminates inside every boundary, that step is not
    clipped, and there is one warning. A start past a boundary is drawn again, up to 10,000 times.

    An angle that wraps in a last step goes the short way round, if its period is 2 pi, 360 or the
    width of its Box. Any other jump in a last step is taken as a straight line.

    Args:
        env: A `FiniteDifferenceModel`.
        boundaries: Named event functions of the state, in NumPy. The episode runs while each is
            above 0.
        survival_reward: What the env pays on every step but withholds on the one that terminates.
        terminal_reward: What the env adds on that step. Either is a number, or a NumPy function of
            the state that the step ends in. The envs that `wrap` knows need none of the three.
        clip: If false, the last step is the env's own too, and only `info["boundary"]` is added.

    Raises:
        TypeError: If `env` is of another kind, or is unknown and has no `boundaries`.

    Example:
        >>> model = FiniteDifferenceModel(gymnasium.make("MountainCarContinuous-v0"))
        >>> ClipAtBoundaries(model).boundary_names
        ('goal',)
    """

    env: FiniteDifferenceModel

    def __init__(
        self,
        env: FiniteDifferenceModel,
        boundaries: Mapping[str, OfState] | None = None,
        *,
        survival_reward: float | OfState | None = None,
        terminal_reward: float | OfState | None = None,
        clip: bool = True,
    ) -> None:
        if not isinstance(env, FiniteDifferenceModel):
            raise TypeError(f"env must be a clipenvs.wrappers.FiniteDifferenceModel, got {env!r}")
        gymnasium.Wrapper.__init__(self, env)
        rewards = {"survival_reward": survival_reward, "terminal_reward": terminal_reward}
        given: dict[str, Any] = {
            k: checked_reward(k, v) for k, v in rewards.items() if v is not None
        }
        states_rewards = bool(given)
        if boundaries is not None:
            given["boundaries"] = checked_boundaries(boundaries)
        elif env._ending() is None:
            raise unknown_env(env)
        self._clip = checks.flag("clip", clip)
        self._given: dict[str, Any] = given | {"states_rewards": states_rewards}
        self._kept = self._clipping_for((env._ending() or Ending({}))._replace(**self._given))
        RecordConstructorArgs.__init__(self, clip=self.clip, **given)

    def _clipping_for(self, ending: Ending) -> Clipping:
        return self.env._clipping(ending, self._clip)

    @property
    def _clipping(self) -> Clipping:
        """It follows a known env's own settings, such as the range in which a robot is healthy."""
        facts = self.env._ending()
        if facts is not None and facts.settings != self._kept.settings:
            self._kept = self._clipping_for(facts._replace(**self._given))
        return self._kept

    @property
    def _model_layer(self) -> FiniteDifferenceModel:
        return self.env

    @property
    def clip(self) -> bool:
        """Whether the last step stops on the boundary."""
        return self._clip

    @property
    def gamma(self) -> float:
        """The discount per step."""
        return self.env.gamma

    @property
    def state(self) -> Array:
        """A copy of the env's state."""
        return self.env.state

    @property
    def parameters(self) -> Mapping[str, float]:
        """This episode's, by name. Before the first reset, the middle of each range."""
        return self.env.parameters

    @property
    def boundary_names(self) -> tuple[str, ...]:
        """What `info["boundary"]` indexes."""
        return self._clipping.names

    @in_turn
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode inside the boundaries. It takes what `FiniteDifferenceModel`'s does."""
        start, clipping = self.env._split_options(options)[0], self._clipping
        if start is not None:
            clipping.check_start("the state", start)
        obs, info = self.env.reset(seed=seed, options=options)
        if self.parameters:  # or their draw would no longer be uniform
            options = (options or {}) | {"parameters": self.parameters}
        for _ in range(MOST_RESETS * (start is None)):
            if clipping.are_inside(obs[None]).all():
                return obs, info
            obs, info = self.env.reset(options=options)
        clipping.check_start("the env's start", obs)
        return obs, info

    @in_turn
    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """The env's step, as far as any boundary.

        Args:
            action: Shape (m,). Outside the action space it saturates.

        Returns:
            Gymnasium's five results. `info` gains "fraction", the share of the step that was taken,
            and "boundary", an index into `boundary_names` or -1.

        Example:
            >>> env = clipenvs.wrap("MountainCarContinuous-v0")
            >>> obs, info = env.reset(options={"state": [0.44, 0.04]})
            >>> round(env.step([0])[4]["fraction"], 2)
            0.25
        """
        obs, reward, terminated, truncated, info = self.env.step(action)
        last = self._clipping.last_step(obs, reward, terminated)
        if last is None:
            return obs, reward, terminated, truncated, info
        self.env._is_running = False
        if self.clip:
            obs, reward = last.state, last.reward
            self.env._set_state(self.unwrapped, obs.copy())
        info |= {"fraction": last.fraction, "boundary": last.boundary}
        return obs, reward, True, truncated, info

    def model_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> Jacobians:
        """The derivatives of the step just taken, or of the step from `obs` with `action`.

        The env is left as it was.

        Args:
            obs: An observation, after any leading batch axes. In a batch, a row on or past a
                boundary is terminated, unmoved and otherwise zero.
            action: The action to take there.

        Returns:
            The clipped step and its derivatives, with this episode's parameters.

        Raises:
            ValueError: If a single `obs` is on or past a boundary or does not tell the state, or
                if the model's step is not the one just taken.
            RuntimeError: If there are no arguments, and no step has been taken.

        Example:
            >>> clipenvs.wrap("InvertedPendulum-v5").model_jacobians([0, 0.1, 0, 0], [0]).f_u.shape
            (4, 1)
        """
        return self._jacobians(obs, action, by_parameters=False)

    def parameter_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> ParameterJacobians:
        """The derivatives by the env's parameters of the step that `model_jacobians` gives.

        Args:
            obs: As for `model_jacobians`, whose errors it raises too.
            action: The action to take there.

        Returns:
            `f_p`, `r_p` and `fraction_p`, with a column for each of `names`.

        Example:
            >>> env = clipenvs.wrap("InvertedPendulum-v5", parameters={"body/pole/mass": (4, 6)})
            >>> env.parameter_jacobians([0, 0.1, 0, 0], [0]).f_p.shape
            (4, 1)
        """
        return by_parameters_of(self._jacobians(obs, action, by_parameters=True), self.parameters)

    @in_turn
    def _jacobians(self, obs: Any, action: Any, by_parameters: bool) -> Jacobians:
        is_last, clipping = obs is None and action is None, self._clipping
        x, u = self._points(obs, action)
        batch, x, u = x.shape[:-1], x.reshape(-1, x.shape[-1]), u.reshape(-1, u.shape[-1])
        if not (batch or is_last):
            clipping.check_start("the state", x[0])
        is_live = clipping.are_inside(x) if batch else np.ones(1, bool)
        live = clipping.packed(x[is_live], u[is_live], is_last, by_parameters)
        n, flat = self._observed_size, np.zeros((*batch, live.shape[1]))
        if not is_live.all():
            flat[..., :n], flat[..., n + 2] = obs, True
        flat.reshape(len(x), live.shape[1])[is_live] = live
        return unpack(flat, n, u.shape[1] + by_parameters * len(self.parameters))

    def _points(self, obs: Any, action: Any) -> tuple[Array, Array]:
        """The states and the actions that the arguments of `model_jacobians` stand for."""
        return self.env._points(obs, action)

    @property
    def _observed_size(self) -> int:
        return self.env._n

    # The rest is for learners, whose rows are an observation and then any hidden numbers.

    def _simulation(self) -> Any:
        return self._clipping.simulation(self)

    def _event_functions(self) -> EventFunctions | None:
        return self._clipping.event_functions() if self.boundary_names else None

    def _start_rows(
        self,
        seeds: Sequence[int],
        states: Array | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> Array:
        """The start of an episode for each seed, from `states` and with these values or ranges if
        they are given. The env's own episode and generator are left alone."""
        spare = self._private_copy()
        spare.env._parameters = spare.env._parameters.changed(parameters or {})
        options = [None] * len(seeds) if states is None else [{"state": s} for s in states]
        resets = (spare.reset(seed=s, options=o) for s, o in zip(seeds, options, strict=True))
        return np.array([spare._kept.row(obs) for obs, _ in resets], np.float64)

    @in_turn
    def _private_copy(self) -> Self:
        spare, clipping = object.__new__(type(self)), copy.copy(self._clipping)
        clipping.env = self.env._private_copy()
        vars(spare).update(vars(self), env=clipping.env, _kept=clipping)
        return spare


def checked_reward(name: str, reward: Any) -> float | OfState:
    is_function = callable(reward) or isinstance(reward, str)
    return portable(name, reward) if is_function else checks.number(name, reward)


def checked_boundaries(boundaries: Any) -> dict[str, OfState]:
    if not isinstance(boundaries, Mapping):
        raise TypeError(f"boundaries must be a dict of named functions, got {boundaries!r}")
    return {name: portable(f"boundary {name!r}", each) for name, each in boundaries.items()}
