"""The Gymnasium env of a System."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from .. import _checks as checks
from .._checks import Array
from .._dynamics.parameters import Parameters
from .._dynamics.system import System
from .._jacobians import Jacobians
from .._locks import exclusive, new_lock
from .keywords import Keywords
from .model import model_of
from .rendering import Renderer
from .system_facts import SystemFacts

_MUTABLE = {"_np_random", "_renderer", "observation_space", "action_space", "metadata"}


@dataclass(slots=True)
class _Episode:
    """All that a step changes. It is kept apart since the env's own `__setattr__` is slow."""

    point: Sequence[float] | None = None
    last_step: tuple[Sequence[float], list[float]] | None = None
    elapsed: int = 0
    is_running: bool = False


class ClippedEnv(SystemFacts, gymnasium.Env[NDArray[Any], Any]):
    """A System as a Gymnasium env, with the exact Jacobians of its step.

    Observations are float64, and nothing returned shares memory with the env. It can be pickled or
    copied mid-episode, and even a shallow copy has its own episode and generator. Threads may share
    it: their calls take effect one after another.

    An assignment to it takes effect or raises AttributeError, as `set_wrapper_attr` describes.

    Args:
        system: The problem.
        clip: Stop exactly on the boundary. If false, overshoot it as an ordinary simulator does.
        scaled: Observe the state times `system.scale`, and act in [-1, 1]. If false, both are in
            physical units, and so are the Jacobians.
        render_mode: None, "rgb_array" or "human". `gymnasium.make` also offers "rgb_array_list".
        max_episode_steps: A time limit in place of `system.horizon`, or -1 for none.
        parameters: Values or ranges in place of the System's own, by name.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or a parameter is unknown.

    Example:
        >>> system = gymnasium.make("VerticalLander-v0").unwrapped.system  # or your own
        >>> env = ClippedEnv(system, scaled=False)
        >>> obs, info = env.reset(seed=0)
    """

    _is_steady = False

    def __init__(
        self,
        system: System,
        *,
        clip: bool = True,
        scaled: bool = True,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        self._lock = new_lock()
        self._renderer: Renderer | None = None
        self._adopt(system, clip, scaled, max_episode_steps, parameters)
        self._describe_spaces()
        self._action_shape = (self._model.m,)
        self._obs_start = -self._model.n
        self._under_way = _Episode()
        self._carry_on_from(None)
        self.render_mode = render_mode

    @exclusive
    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_under_way": replace(self._under_way)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=new_lock())

    @exclusive
    def __copy__(self) -> Self:
        """Even a shallow copy has an episode, a generator and a picture of its own."""
        twin, state = object.__new__(type(self)), self.__getstate__()
        twin.__setstate__(state | {key: deepcopy(state[key]) for key in _MUTABLE & state.keys()})
        return twin

    def _draw_in(self, mode: str | None) -> None:
        if self._renderer is not None:
            self._renderer.close()
        self._renderer = None if mode is None else Renderer(self.system, mode)
        if self._renderer is not None and (point := self._points()) is not None:
            self._renderer.change_to(self.system, point)

    def _describe_spaces(self) -> None:
        self.observation_space = self._model.observation_space()
        self.action_space = self._model.action_space()

    def _carry_on_from(self, points: Array | None) -> None:
        self._under_way.point = None if points is None else points.tolist()
        self._under_way.last_step = None
        self._point_end, self._draws = 5 + self._model.point_size, self._model.draws
        if self._renderer is not None and points is not None:
            self._renderer.change_to(self.system, points)

    def _points(self) -> Array | None:
        return None if self._under_way.point is None else np.array(self._under_way.point)

    @exclusive
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: For the start, the parameters and the noise.
            options: "state" gives the physical state, and "parameters" the values of any
                parameters that are not to be drawn.

        Returns:
            The first observation, and an empty `info`.

        Raises:
            ValueError: If an option is unknown, or no episode can start at the state.

        Example:
            >>> env = gymnasium.make("VerticalLander-v0")
            >>> obs, info = env.reset(options={"state": [1, -4, 30]})
        """
        ranges, given = None, None
        if options:
            checks.known_names("reset option", options, ["state", "parameters"], ValueError)
            if "state" in options:
                given = self.system._with_clock("the state", options["state"])
                given = checks.shaped("the state", given, (self._model.n,))[None]
            ranges = self._pinned(options.get("parameters"), ())
        if given is not None and not self.system.parameters:
            self.system._checked_starts("the state", given)  # first, so that nothing changes
        super().reset(seed=seed)
        if given is None:
            point = self._model.draw_start(self.np_random, ranges)
        elif self.system.parameters:
            [point] = self.system._starts_at("the state", given, self.np_random, ranges)
        else:
            [point] = given
        episode = self._under_way
        episode.point, episode.last_step = point.tolist(), None
        episode.is_running, episode.elapsed = True, 0
        if self._renderer is not None:
            self._renderer.reset(point)
        return point[: self._model.n] * self._model.scale, {}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take one step, or as much of it as lies before a boundary.

        Args:
            action: Shape (m,). The action space is float32, but a list or any dtype will do, and
                float64 is not rounded. Outside the action space it saturates.

        Returns:
            Gymnasium's five results. The reward is minus the step's cost, with any terminal cost.
            `terminated` says that the step met a boundary: the earliest, or the first listed on a
            tie. It can be true together with `truncated`. `info` has these keys:

            - "fraction": the share of the step that was taken, 1.0 but on a clipped last step.
            - "boundary": an index into `boundary_names`, or -1.
            - "crossings", if there are surfaces: how many times the step crossed one.
            - "violations", if there are constraints: by name, how far the step was outside the
              bounds in your own units, at the worst entry and with no tolerance taken off. An end
              constraint has 0 until the episode ends on its goal or at its end time. A chance
              constraint has 1 on the step that ends on its boundary.
            - "cost", if there are constraints: the sum over all their entries of the violation
              over its scale, where a chance constraint's scale is 1.

        Raises:
            ResetNeeded: If no episode is running.
            ValueError: If the action has the wrong shape or is not finite, which changes nothing.
                Or if the step or a constraint is not finite, and it names the state and the action.

        Example:
            >>> env = gymnasium.make("VerticalLander-v0")
            >>> obs, info = env.reset(options={"state": [1, -4, 30]})
            >>> env.step([0.0])[2:]
            (True, False, {'fraction': 0.25, 'boundary': 0})
        """
        # Taking the lock would add a twentieth to a step. So it is worked out without, and again
        # if another thread has meanwhile moved the env.
        episode, run = self._under_way, self._model.step
        state = episode.point
        if state is None or not episode.is_running:
            return self._step_in_turn(action)
        # The usual action skips the full check, which takes longer than the physics.
        if not (
            type(action) is np.ndarray
            and action.shape == self._action_shape
            and action.dtype.char in "df"
        ):
            action = checks.shaped("action", action, self._action_shape)
        u = action.tolist()
        if self._draws:
            checks.finite("action", action)  # first, so that a refused step draws nothing
            u += self._next_draws().tolist()
        out = run(*state, *u)
        if not isfinite(out[0]):
            checks.finite("action", action)
            raise self._model.not_finite(state, u)
        if episode.point is not state or not episode.is_running:
            return self._step_in_turn(action)
        # Python changes threads only at a call or a loop, and there is none until these are set.
        episode.point, episode.last_step = out[5 : self._point_end], (state, u)
        episode.elapsed += 1
        terminated, truncated = out[3] >= 0, episode.elapsed == self._time_limit
        episode.is_running = not (terminated or truncated)
        info = {"fraction": out[2], "boundary": int(out[3])}
        if self._has_more_info:
            info |= self._more_info(out)
        if self._renderer is not None:
            with self._lock:
                self._renderer.step(np.array(episode.point), self._model.physical_action(action))
        return np.array(out[self._obs_start :]), out[1], terminated, truncated, info

    @exclusive
    def _step_in_turn(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._under_way.is_running:
            raise ResetNeeded("no episode is running: call reset() before step()")
        return ClippedEnv.step(self, action)

    def _change_to(self, system: System, keywords: Keywords, at_once: Mapping[str, float]) -> None:
        """The episode is paused, so that another thread's step waits for the new model."""
        episode = self._under_way
        was_running, episode.is_running = episode.is_running, False
        try:
            super()._change_to(system, keywords, at_once)
        finally:
            episode.is_running = was_running

    def _more_info(self, out: Sequence[float]) -> dict[str, Any]:
        system = self.system
        more: dict[str, Any] = {"crossings": int(out[4])} if system.surfaces else {}
        if system.constraints:
            *worst, cost = map(float, out[self._point_end : self._obs_start])
            more |= {"violations": dict(zip(system.constraints, worst, strict=True)), "cost": cost}
        return more

    @exclusive
    def _next_draws(self) -> Array:
        if self._is_steady:
            return np.asarray(self._draws_at_rest)
        return self.np_random.standard_normal(self._draws)

    @contextmanager
    def _steadied(self, rng: np.random.Generator) -> Iterator[None]:
        """With one draw of the parameters and of the noise for every step, so that steps repeat."""
        model = self._model
        if model.is_varied:  # the episode that is running is lost
            drawn = model.system._draw_starts(rng, 1)[0, model.n :]
            system = model.system._with_parameters(dict(zip(self.parameters, drawn, strict=True)))
            self._model, self._is_steady = model_of(system, model.clip, model.scaled), True
            self._draws_at_rest = rng.standard_normal(model.draws)
        try:
            yield
        finally:
            self._model, self._is_steady, self._draws_at_rest = model, False, 0.0

    def set_wrapper_attr(self, name: str, value: Any, **options: Any) -> bool:
        """Give a parameter a value from now on, or a range from the next episode.

        A plain assignment does the same. A built-in env's physical keyword that was given as a
        number is compiled in, which is faster, so its first change compiles once. `render_mode` and
        `np_random` can be set too. A name of your own is kept as on any object, but on an env that
        has parameters it needs a plain assignment. A subclass's own methods may assign any name
        that is not a property.

        Args:
            name: Of the parameter or the attribute.
            value: For a parameter, a number or `(low, high)`.
            **options: Passed on to Gymnasium.

        Returns:
            Whether it was set.

        Raises:
            AttributeError: If the name looks like a misspelt parameter, or the value would change a
                setting that is compiled into the step, such as `dt`, `clip` or `horizon`. Make a
                new env for that, and move the state with `reset(options={"state": s})`.
            ValueError: If a parameter cannot take the value. Nothing is changed.

        Example:
            >>> env = gymnasium.make("VerticalLander-v0")
            >>> _ = env.set_wrapper_attr("gravity", 0.3)
            >>> float(env.get_wrapper_attr("gravity"))
            0.3
        """
        if self._set_parameter(name, value):
            return True
        self._check_assignment(name, value)
        self._refuse_if_misspelt(name)
        return super().set_wrapper_attr(name, value, **options)

    def get_wrapper_attr(self, name: str) -> Any:
        """As Gymnasium's, but a parameter's name gives its value in this episode."""
        return self._attribute(name)

    @exclusive
    def render(self) -> Any:
        """An RGB array of the current state in "rgb_array" mode, and otherwise None."""
        if self._renderer is None:
            gymnasium.logger.warn('render() needs a mode: pass render_mode="rgb_array" or "human"')
            return None
        if self._under_way.point is None:
            raise ResetNeeded("there is nothing to draw yet: call reset() first")
        return self._renderer.render()

    def close(self) -> None:
        """Close any window."""
        if self._renderer is not None:
            self._renderer.close()

    @exclusive
    def _last_jacobians(self) -> Jacobians:
        if (last_step := self._under_way.last_step) is None:
            raise RuntimeError(
                "no step has been taken since the last reset or change of parameter: "
                "call step() first, or pass obs and action"
            )
        return self._model.whole.jacobians_at(*map(np.array, last_step), observed=False)
