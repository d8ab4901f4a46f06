"""The native vector env of a System."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from .. import _checks as checks
from .._checks import Array, Mask
from .._compiler.loops import LANES, Routine
from .._dynamics.parameters import Parameters
from .._dynamics.system import System
from .._jacobians import Jacobians
from .._locks import exclusive, new_lock
from . import vector_plan as plans
from . import vector_step as kernel
from .rendering import Renderer
from .system_facts import SystemFacts
from .vector_info import masked, with_final_info
from .vector_reset import chosen_envs, seeds_by_env

MOST_ENVS = 2**22
_MODES = {
    AutoresetMode.NEXT_STEP: kernel.NEXT_STEP,
    AutoresetMode.SAME_STEP: kernel.SAME_STEP,
    AutoresetMode.DISABLED: kernel.DISABLED,
}
_INT64, _BOOL = np.dtype(np.int64), np.dtype(np.bool_)
_UNWANTED = np.empty(0, _INT64)


class ClippedVectorEnv(SystemFacts, VectorEnv[Array, Any, NDArray[Any]]):
    """Many copies of a `ClippedEnv`, stepped by compiled code. Made by `gym.make_vec`.

    All starts come from one generator. Threads that share it take turns, and a copy of it shares
    nothing with it.

    Args:
        system: The problem.
        num_envs: The number of copies, at most 4,194,304.
        clip: Stop exactly on the boundary. If false, overshoot it as an ordinary simulator does.
        scaled: Observe the state times `system.scale`, and act in [-1, 1]. If false, both are in
            physical units.
        render_mode: None, "rgb_array" or "human".
        max_episode_steps: A time limit in place of `system.horizon`, or -1 for none.
        autoreset_mode: As in Gymnasium. With "NextStep", the call after an end resets that copy and
            ignores its action, which must still be finite. With "SameStep" the same call resets
            it, and the end is in `info["final_obs"]` and `info["final_info"]`. With "Disabled",
            call `reset(options={"reset_mask": terminated | truncated})`.
        parameters: Values or ranges in place of the System's own, by name.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or a parameter is unknown.

    Example:
        >>> envs = gymnasium.make_vec("VerticalLander-v0", 64, gravity=(0.1, 0.3))
        >>> obs, info = envs.reset(seed=0)
    """

    def __init__(
        self,
        system: System,
        num_envs: int,
        *,
        clip: bool = True,
        scaled: bool = True,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        parameters: Parameters | None = None,
    ) -> None:
        self._renderers: list[Renderer] = []  # first, since even a refused env is closed
        self._lock = new_lock()
        self._adopt(system, clip, scaled, max_episode_steps, parameters)
        self.num_envs = checks.whole("num_envs", num_envs, at_most=MOST_ENVS)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in _MODES])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self._describe_spaces()

        n, m = self._model.n, self._model.m
        self._obs_shape, self._action_shape = (self.num_envs, n), (self.num_envs, m)
        self._is_same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        self._padded = -(-self.num_envs // LANES) * LANES
        self._turn = 0
        self._is_reset = self._has_stepped = False
        self.render_mode = render_mode
        self._make_plan()

    def _draw_in(self, mode: str | None) -> None:
        self.close_extras()
        # There is one window, which shows the first env.
        shown = {None: 0, "human": 1}.get(mode, self.num_envs)
        self._renderers = [Renderer(self.system, str(mode)) for _ in range(shown)]
        if (points := self._points()) is not None:
            for renderer, point in zip(self._renderers, points, strict=False):
                renderer.change_to(self.system, point)

    def _describe_spaces(self) -> None:
        self.single_observation_space = self._model.observation_space()
        self.single_action_space = self._model.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def _make_plan(self) -> None:
        self._link(
            plans.new(self._model, self.num_envs, _MODES[self.autoreset_mode], self._time_limit)
        )

    def _link(self, plan: kernel.Plan) -> None:
        plan = plans.linked(plan, self._model)
        like = (0, self._new_results())
        self._step = Routine("the vector env", kernel.vector_step, plan, like=like).flat
        self._plan, self._actions = plan, list(plan.actions[:, : self.num_envs])
        # Once `__dict__` has been asked for, CPython reads attributes slowly until it is a new one.
        self.__dict__ = {**vars(self)}

    @exclusive
    def __getstate__(self) -> dict[str, Any]:
        state = {k: v for k, v in vars(self).items() if k not in ("_lock", "_step", "_actions")}
        # Copied now, since another thread may step before they are written out.
        return state | {
            "_plan": plans.copied(self._plan),
            "_np_random": copy.deepcopy(self._np_random),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=new_lock())
        self._link(self._plan)

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # or the two would draw their starts from one generator

    def _new_results(self) -> tuple[NDArray[Any], ...]:
        padded, empty = self._padded, np.empty
        return (
            empty((padded, self._model.n)), empty(padded),
            empty(padded, _BOOL), empty(padded, _BOOL), empty(padded, _BOOL),
            empty(padded), empty(padded, _INT64),
            empty(padded, _INT64) if self._has_more_info else _UNWANTED,
        )  # fmt: skip

    @exclusive
    def _points(self) -> Array | None:
        if not self._is_reset:
            return None
        return plans.by_env(self._plan, self._turn)[:, : self._model.point_size].copy()

    def _carry_on_from(self, points: Array | None) -> None:
        live_and_steps_left = self._plan.blocks[self._turn, :, -2:]
        self._make_plan()
        self._plan.blocks[self._turn, :, -2:], self._has_stepped = live_and_steps_left, False
        if points is not None:
            plans.place(self._plan, self._turn, np.arange(self.num_envs), points)
            for renderer, point in zip(self._renderers, points, strict=False):
                renderer.change_to(self.system, point)

    @property
    def np_random(self) -> np.random.Generator:
        """The one generator of every copy's starts, parameters and noise."""
        return super().np_random

    @np_random.setter
    @exclusive
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._forget_starts()

    def _forget_starts(self) -> None:
        """They were drawn ahead of need, from the generator as it was."""
        self._plan.starts_left[0] = 0

    @exclusive
    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Start new episodes.

        Args:
            seed: Seeds the one generator. With a list of seeds, each env starts where a single env
                would with its seed.
            options: "reset_mask" is a bool array that chooses the envs, all by default. "state"
                gives physical starts, of shape (num_envs, n), or (n,) for the same in each.
                "parameters" gives any of those a value for these episodes, or one for each env.

        Returns:
            Every env's observation, and an empty `info`.

        Raises:
            ResetNeeded: If the first reset leaves out an env.
            ValueError: If an option is unknown, or has the wrong shape.

        Example:
            >>> obs, info = envs.reset(seed=0, options={"state": [50, 0, 30]})
        """
        options = options or {}
        known = ["state", "parameters", "reset_mask"]
        checks.known_names("reset option", options, known, ValueError)
        envs = chosen_envs(options.get("reset_mask"), self.num_envs, self._is_reset)
        if "state" in options:
            given = self.system._with_clock("the state", options["state"])
            if given.shape == self._obs_shape[1:]:
                given = np.broadcast_to(given, self._obs_shape)
            states = checks.shaped("the state", given, self._obs_shape)[envs]
        ranges = self._pinned(options.get("parameters"), (self.num_envs,))
        own_ranges = None if ranges is None else ranges[:, envs]
        if "state" in options and not self.system.parameters:
            self.system._checked_starts("the state", states)  # first, so that nothing changes
        own_seeds = self._reseed(seed)
        if len(envs) == self.num_envs:
            self._forget_starts()
        if "state" in options:
            starts = self.system._starts_at("the state", states, self.np_random, own_ranges)
        else:
            starts = self.system._draw_starts(self.np_random, len(envs), own_ranges)
            for row, env in enumerate(envs.tolist() if own_seeds else ()):
                if env in own_seeds:
                    rng = np.random.default_rng(own_seeds[env])
                    starts[row] = self._model.draw_start(
                        rng, None if ranges is None else ranges[:, env]
                    )
        plans.begin(self._plan, self._turn, envs, starts)
        self._is_reset = True
        self._has_stepped &= "reset_mask" in options
        for env, start in zip(envs[envs < len(self._renderers)], starts, strict=False):
            self._renderers[env].reset(start)
        return self.state * self._model.scale, {}

    def _reseed(self, seed: Any) -> dict[int, int]:
        """Seed the one generator. Returns the seeds of the envs that were given their own."""
        if np.ndim(seed) == 0:
            if seed is not None:
                super().reset(seed=checks.whole("seed", seed, at_least=0))
                self._forget_starts()
            return {}
        own_seeds = seeds_by_env(seed, self.num_envs)
        if own_seeds:  # spawned, or with one env it would draw the first start again
            self.np_random = np.random.default_rng(list(own_seeds.values())).spawn(1)[0]
        return own_seeds

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Mask, Mask, dict[str, Any]]:
        """Step every copy, and restart those that `autoreset_mode` says are due.

        Args:
            actions: Shape (num_envs, m).

        Returns:
            What `ClippedEnv.step` does, as arrays. Each key of `info` has Gymnasium's mask.

        Raises:
            ResetNeeded: If a copy has no episode, and none is due to start.
            ValueError: If the actions have the wrong shape, or they or a step are not finite.

        Example:
            >>> obs, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())
        """
        with self._lock:
            if not self._is_reset:
                raise ResetNeeded("no episode is running: call reset() before step()")
            if not (
                type(actions) is np.ndarray
                and actions.shape == self._action_shape
                and actions.dtype.char in "df"
            ):
                actions = checks.shaped("actions", actions, self._action_shape)
            turn, results = self._turn, self._new_results()
            own_actions = self._actions[turn]
            own_actions[...] = actions
            own = self.__dict__  # __setattr__ is too slow for a step
            # A step that fails or is interrupted has overwritten the one before it.
            had_stepped, own["_has_stepped"] = self._has_stepped, False
            while (fault := self._step(turn, *results)) == kernel.TOO_FEW_STARTS:
                self._draw_more_starts()
            if fault:
                self._has_stepped = had_stepped and fault == kernel.BAD_ACTION
                raise self._error(fault, own_actions)
            own["_turn"], own["_has_stepped"] = 1 - turn, True
            if self._padded != (count := len(own_actions)):
                results = tuple([each[:count] for each in results])
            obs, reward, terminated, truncated, has_info, fraction, boundary, crossings = results

            info: dict[str, Any] = {
                "fraction": fraction,
                "_fraction": has_info,
                "boundary": boundary,
                "_boundary": has_info.copy(),
            }
            if self._has_more_info:
                info |= self._more_info(crossings, has_info)
            if self._is_same_step and (is_over := terminated | truncated).any():
                info = with_final_info(info, is_over, self._plan.final_obs)
            if self._renderers:
                self._show(own_actions)
            return obs, reward, terminated, truncated, info

    def _more_info(self, crossings: NDArray[Any], has_info: Mask) -> dict[str, Any]:
        system = self.system
        more: dict[str, Any] = {"crossings": crossings} if system.surfaces else {}
        if system.constraints:
            *worst, cost = self._plan.violations[: len(has_info)].T.copy()
            more |= {"violations": dict(zip(system.constraints, worst, strict=True)), "cost": cost}
        return masked(more, has_info)

    def _draw_more_starts(self) -> None:
        self._forget_starts()  # in case the draw fails halfway
        self._model.refill(self.np_random, self._plan.starts)
        if self._model.draws:
            self._plan.counter[0] = self.np_random.integers(2**62)
        self._plan.starts_left[0] = len(self._plan.starts)

    def _show(self, actions: Array) -> None:
        for renderer, env, action in zip(
            self._renderers, plans.by_env(self._plan, self._turn), actions, strict=False
        ):
            state, steps_left = env[: self._model.point_size].copy(), env[-1]
            if steps_left == self._plan.time_limit:
                renderer.reset(state)
            else:
                renderer.step(state, self._model.physical_action(action))

    @exclusive
    def render(self) -> Any:
        """An RGB array for each env in "rgb_array" mode, and otherwise None."""
        if not self._is_reset:
            raise ResetNeeded("there is nothing to draw yet: call reset() first")
        frames = tuple(renderer.render() for renderer in self._renderers)
        return frames if self.render_mode == "rgb_array" else None

    @exclusive
    def close_extras(self, **kwargs: Any) -> None:
        """Close any window. Gymnasium's `close` calls this."""
        for renderer in self._renderers:
            renderer.close()

    def _error(self, fault: int, actions: Array) -> Exception:
        if fault == kernel.BAD_ACTION:
            env = np.argmin(np.isfinite(actions).all(axis=1))
            return ValueError(f"actions must be finite, got {actions[env].tolist()} for env {env}")
        if fault == kernel.NOT_RESET:
            return ResetNeeded(
                f"env {self._plan.ended[0]} has ended and autoreset is disabled: "
                "call reset(options={'reset_mask': terminated | truncated}) first"
            )
        env = np.argmax(self._plan.is_faulty)
        points, whole_actions, _ = self._inputs(self._turn)
        return self._model.not_finite(points[env], whole_actions[env])

    def get_wrapper_attr(self, name: str) -> Any:
        """As on a single env. Gymnasium's vector wrappers do not pass it on."""
        return self._attribute(name)

    def set_wrapper_attr(self, name: str, value: Any) -> None:
        """Give every copy's parameter a value from now on, or a range from its next episode.

        Args:
            name: The name of one of the System's parameters.
            value: A number, or a range `(low, high)`.

        Raises:
            AttributeError: If `name` is not a parameter.
        """
        if not self._set_parameter(name, value):
            self._refuse_if_misspelt(name)
            raise AttributeError(
                f"setting {name!r} would change nothing, since it is no parameter and the env's "
                "step is compiled: make a new env with the keywords or the System that you want"
            )

    def _inputs(self, turn: int) -> tuple[Array, Array, Array]:
        """The whole model's points, actions and `live` flags, in the step from this set."""
        points, draws, counts = np.hsplit(
            plans.by_env(self._plan, turn), [self._model.point_size, -2]
        )
        return points, np.hstack([self._actions[turn], draws]), counts[:, 0]

    @exclusive
    def _last_jacobians(self) -> Jacobians:
        if not self._has_stepped:
            raise RuntimeError(
                "no step has been taken since the last reset, error or change of parameter: "
                "call step() first, or pass obs and action"
            )
        points, actions, live = self._inputs(1 - self._turn)
        return self._model.whole.jacobians_at(points, actions, observed=False, live=live)
