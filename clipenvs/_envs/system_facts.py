"""What the single and the vector env both tell of their System, and how they change it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._dynamics.arguments import named
from .._dynamics.parameters import check_names, pinned, ranges_of
from .._dynamics.system import LONGEST_LIMIT, System
from .._jacobians import Jacobians, ParameterJacobians, checked_points, split
from .._locks import exclusive
from .assignments import check_assignment
from .keywords import Keywords
from .model import model_of
from .rendering import frames_per_second

_FIXED = ("system", "clip", "gamma", "state", "parameters", "num_envs", "autoreset_mode")


class NoStateYet(ResetNeeded, AttributeError):
    """Also an AttributeError, so that `hasattr(env, "state")` has an answer before a reset."""

    def __init__(self, message: str = "there is no state yet: call reset() first") -> None:
        super().__init__(message)


class SystemFacts:
    metadata: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 30}  # noqa: RUF012

    _keywords = Keywords()  # that its System was built from
    _good_values: Mapping[str, tuple[float, float]] = {}  # of those keywords
    _draws_at_rest: Array | float = 0.0  # the noise of a step that is not the one just taken

    # Each kind of env has its own of these.
    _lock: Any  # threads that share an env take turns
    _draw_in: Callable[[str | None], None]  # this render mode from now on
    _points: Callable[[], Array | None]  # the states and their parameters, once it has been reset
    _describe_spaces: Callable[[], None]
    _last_jacobians: Callable[[], Jacobians]  # of the whole model
    _carry_on_from: Callable[[Array | None], None]  # from these points, with a new model

    def _adopt(
        self, system: System, clip: bool, scaled: bool, max_episode_steps: Any, parameters: Any
    ) -> None:
        if parameters is not None and isinstance(system, System):
            system = system._with_parameters(parameters)
        self._model = model_of(system, clip, scaled)
        self.metadata = {**self.metadata, "render_fps": frames_per_second(system)}
        self._has_more_info = bool(system.surfaces or system.constraints)
        self._time_limit: int | None = system.horizon
        if max_episode_steps == -1:
            self._time_limit = None
        elif max_episode_steps is not None:
            name = "max_episode_steps (or -1 for none)"
            self._time_limit = checks.whole(name, max_episode_steps, at_most=LONGEST_LIMIT)

    @property
    def system(self) -> System:
        """The problem, with any parameters that have been set."""
        return self._model.system

    @property
    def clip(self) -> bool:
        """Whether the last step stops on the boundary."""
        return self._model.clip

    @property
    def gamma(self) -> float:
        """The discount per step. Give your own learner the same."""
        return self.system.gamma

    @property
    def boundary_names(self) -> tuple[str, ...]:
        """What `info["boundary"]` indexes."""
        return tuple(self.system.boundaries)

    @property
    def state(self) -> Array:
        """A copy of the physical state, with a row for each copy in a vector env."""
        if (points := self._points()) is None:
            raise NoStateYet
        return points[..., : self._model.n].copy()

    @property
    def parameters(self) -> dict[str, Any]:
        """This episode's, by name, with one for each copy in a vector env. Before the first reset,
        the middle of each range."""
        return dict(zip(self.system.parameters, self._parameter_values().T.copy(), strict=True))

    def _parameter_values(self) -> Array:
        if (points := self._points()) is None:
            return np.asarray(ranges_of(self.system.parameters).mean(axis=0))
        return points[..., self._model.n :]

    def model_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> Jacobians:
        """The Jacobians of the step just taken, or of the step from `obs` with `action`.

        They are the exact derivatives of `step`, the motion of any event's time included, and the
        env is left as it was. The step just taken has its own noise, held fixed. Any other has
        none, and has this episode's parameters. A batch runs as machine code, which is compiled on
        the first call. One point of a small System needs no compiler, and nor does a single `step`.

        Args:
            obs: An observation, after any leading batch axes. In a batch, a row on or past a
                boundary is terminated, unmoved and otherwise zero, and so is that of a vector env's
                copy that spent the last call resetting. A point takes its step if it is on the
                boundary that the System starts on, or past a `Jump`, where an unclipped step can
                end. An episode that goes on is never observed as ended: it is rounded inwards.
            action: The action to take there, which is broadcast with `obs`. Strictly outside the
                action space its derivatives are zero, and on the edge they are those from inside.

        Returns:
            A `Jacobians`, in the env's own observation, action and reward. It knows nothing of a
            wrapper that changes those.

        Raises:
            TypeError: If only one of the two is given.
            ValueError: If a single `obs` is on or past a boundary, a shape is wrong, or a number is
                not finite.
            RuntimeError: If there are no arguments, and no step has been taken.

        Example:
            >>> env = gymnasium.make("VerticalLander-v0", scaled=False).unwrapped
            >>> env.model_jacobians([50, 0, 30], [0.5]).f_u.tolist()
            [[0.0], [1.0], [-1.0]]
        """
        if self._model.is_varied:
            return self._split_jacobians(obs, action)[0]
        is_last = obs is None and action is None
        return self._last_jacobians() if is_last else self._model.jacobians(obs, action)

    def parameter_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> ParameterJacobians:
        """The sensitivities to the parameters of the step that `model_jacobians` gives.

        They are exact through the clipped end and every crossing. The step's own start is held
        fixed, so they leave out how a `start` function depends on `p`.

        Args:
            obs: As for `model_jacobians`, whose errors it raises too.
            action: The action to take there.

        Returns:
            A `ParameterJacobians`, with a column for each parameter.

        Example:
            >>> env = gymnasium.make("VerticalLander-v0", gravity=(0.1, 0.3)).unwrapped
            >>> env.parameter_jacobians([0.5, 0, 0.6], [0]).names
            ('gravity',)
        """
        return self._split_jacobians(obs, action)[1]

    @exclusive
    def _split_jacobians(self, obs: Any, action: Any) -> tuple[Jacobians, ParameterJacobians]:
        model = self._model
        if obs is None and action is None:
            whole = self._last_jacobians()
        else:
            x, u = checked_points(obs, action, model.n, model.m)
            draws = np.broadcast_to(self._draws_at_rest, (*u.shape[:-1], model.draws))
            p = self._parameters_for(x.shape[:-1])
            whole = model.whole.jacobians(np.append(x, p, axis=-1), np.append(u, draws, axis=-1))
        return split(whole, model.n, model.m, tuple(self.system.parameters))

    def _parameters_for(self, batch: tuple[int, ...], given: Mapping[str, Any] = {}) -> Array:
        """This episode's, for a batch of points. Those `given` are about to be replaced."""
        values = self._parameter_values()
        if values.ndim == 2 and batch[-1:] != values.shape[:1]:
            for name, differs in zip(self.system.parameters, np.ptp(values, axis=0), strict=True):
                if differs and name not in given:
                    raise ValueError(
                        f"the copies differ in parameter {name!r}, so the points' last batch axis "
                        f"must have one for each of the {len(values)}, got the axes {batch}"
                    )
            values = values[0]
        return np.broadcast_to(values, (*batch, values.shape[-1]))

    def _pinned(self, given: Any, batch: tuple[int, ...]) -> Array | None:
        """The ranges from which a reset with `options["parameters"]` draws."""
        if given is None:
            return None
        # A built-in System's keyword is compiled in until it is first asked to vary.
        keywords = self._keywords.loosened(named("parameters", given), self.system)
        system = self.system if keywords is self._keywords else keywords.system()
        ranges = pinned(system.parameters, given, batch)
        for name in filter(keywords.can_vary, given):
            self._check_keyword(name, np.asarray(given[name], np.float64))
        if system is not self.system:
            self._change_to(system, keywords, {})
        return ranges

    def _check_keyword(self, name: str, values: Array) -> None:
        """Only building the System can tell, which is slow. Between good values, all are good."""
        known = self._good_values.get(name, ())
        wider = min([*known, values.min()]), max([*known, values.max()])
        if wider != known:
            self._keywords.changed({name: wider}, self.system)
            self._good_values = {**self._good_values, name: wider}

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_") or not hasattr(self, "_model"):
            super().__setattr__(name, value)
        elif name == "render_mode":
            checks.choice(name, value, [None, *self.metadata["render_modes"]])
            with self._lock:
                self._draw_in(value)
                super().__setattr__(name, value)
        elif not self._set_parameter(name, value):
            # The env's own methods, and so a subclass's, may keep what they like in it.
            if sys._getframe(1).f_locals.get("self") is not self:
                self._check_assignment(name, value)
            super().__setattr__(name, value)

    def _check_assignment(self, name: str, value: Any) -> None:
        """Unless it is to a subclass's own attribute, or only repeats what is so."""
        is_subclass = not type(self).__module__.startswith("clipenvs.")
        if is_subclass and hasattr(self, name) and name not in _FIXED:
            return
        limit = self._time_limit or self.system.horizon  # which gym.make leaves to a wrapper
        facts = {**vars(self.system), **self._keywords.values}
        facts |= {"max_episode_steps": limit, "scaled": self._model.scaled}
        pair = value, facts.get(name, getattr(self, name, None))
        if not (all(isinstance(each, Real | str | Enum) for each in pair) and pair[0] == pair[1]):
            check_assignment(name, value, self._keywords.names, self._settable)

    @property
    def _settable(self) -> list[str]:
        return [*self.system.parameters, *filter(self._keywords.can_vary, self._keywords.names)]

    def _refuse_if_misspelt(self, name: str) -> None:
        """Gymnasium lets anyone add an attribute, which would pass for setting a parameter."""
        if name == "parameters":
            raise AttributeError("set each parameter by its own name")
        if not hasattr(self, name) and (
            self.system.parameters or get_close_matches(name, self._settable, cutoff=0.8)
        ):
            check_names([name], dict.fromkeys(self._settable, 0.0), AttributeError)

    def _attribute(self, name: str) -> Any:
        """A parameter, or else an ordinary attribute."""
        if name in self.system.parameters:
            return self.parameters[name]
        return self._keywords.values[name] if self._keywords.can_vary(name) else getattr(self, name)

    @exclusive
    def _set_parameter(self, name: str, value: Any) -> bool:
        """Give it this value from now on, or this range from the next episode, if it can vary."""
        if name not in self.system.parameters and not self._keywords.can_vary(name):
            return False
        system, keywords = self._keywords.changed({name: value}, self.system)
        low, high = ranges_of({name: system.parameters[name]})[:, 0]
        self._change_to(system, keywords, {name: low} if low == high else {})
        if not hasattr(type(self), name):
            vars(self)[name] = value
        if self._keywords.can_vary(name):  # a built-in System's bounds follow its keywords
            self._describe_spaces()
        return True

    def _change_to(self, system: System, keywords: Keywords, at_once: Mapping[str, float]) -> None:
        points = self._points()
        if points is not None:
            values = {**self._keywords.values, **self.parameters, **at_once}
            columns = [np.broadcast_to(values[k], points.shape[:-1]) for k in system.parameters]
            points = np.append(self.state, np.stack(columns, axis=-1), axis=-1)
        self._model, self._keywords = model_of(system, self.clip, self._model.scaled), keywords
        self._carry_on_from(points)
