"""The native vector env of a System."""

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
from .._compiler.loops import LANES, ZIGGURAT, Routine, aligned_rows
from .._dynamics.parameters import Parameters
from .._dynamics.system import System
from .._jacobians import Jacobians
from .._locks import exclusive, new_lock
from . import vector_step as kernel
from .rendering import Renderer
from .system_facts import SystemFacts
from .vector_info import masked, with_final_info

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
        num_envs: The number of copies.
        clip: Stop exactly on the boundary. If false, overshoot it as an ordinary simulator does.
        scaled: Observe the state times `system.scale`, and act in [-1, 1]. If false, both are in
            physical units.
        render_mode: None, "rgb_array" or "human".
        max_episode_steps: A time limit in place of `system.horizon`, or -1 for none.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", as in Gymnasium.
        parameters: Values or ranges in place of the System's own, by name.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or a parameter is unknown.

    Example:
        >>> envs = ClippedVectorEnv(system, 64, parameters={"mass": (1, 2)})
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
        model, blocks = self._model, self._padded // LANES
        # Enough starts for every env and then some, since a draw has a fixed cost.
        ahead = 4096 + 4 * min(self.num_envs, 4096) + self.num_envs
        plan = kernel.Plan(
            kernel=0,
            mode=_MODES[self.autoreset_mode],
            time_limit=self._time_limit or 0,
            scale=model.scale,
            blocks=np.zeros((2, blocks, model.point_size + model.draws + 2, LANES)),
            actions=np.zeros((2, self._padded, model.m)),
            starts=np.zeros((ahead, model.point_size)),
            counter=np.zeros(1, np.int64),
            ziggurat=ZIGGURAT,
            starts_left=np.zeros(1, np.int64),
            is_faulty=np.zeros(self._padded, np.bool_),
            violations=np.zeros((self._padded, len(self.system.constraints) + 1)),
            final_obs=np.zeros(self._obs_shape),
            ended=np.zeros(self.num_envs + 1, np.int64),
            due_blocks=np.zeros((blocks + 1, 2), np.int64),
        )
        self._link(plan)

    def _link(self, plan: kernel.Plan) -> None:
        """Give the compiled step its code, and memory that no copy of this env shares."""
        blocks = aligned_rows(*plan.blocks.shape[:-1])
        blocks[...] = plan.blocks
        plan = _copied(plan)._replace(kernel=self._model.step_kernel.address, blocks=blocks)
        like = (0, self._new_results())
        self._step = Routine("the vector env", kernel.vector_step, plan, like=like).flat
        self._plan, self._actions = plan, list(plan.actions[:, : self.num_envs])
        # Once `__dict__` has been asked for, CPython reads attributes slowly until it is a new one.
        self.__dict__ = {**vars(self)}

    @exclusive
    def __getstate__(self) -> dict[str, Any]:
        state = {k: v for k, v in vars(self).items() if k not in ("_lock", "_step", "_actions")}
        # Copied now, since another thread may step before they are written out.
        return state | {"_plan": _copied(self._plan), "_np_random": copy.deepcopy(self._np_random)}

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

    def _by_env(self, turn: int) -> Array:
        """One set of blocks, with a row for each env."""
        lanes_first: Array = self._plan.blocks[turn].transpose(0, 2, 1)
        return lanes_first.reshape(-1, lanes_first.shape[-1])[: self.num_envs]

    @exclusive
    def _points(self) -> Array | None:
        if not self._is_reset:
            return None
        return self._by_env(self._turn)[:, : self._model.point_size].copy()

    def _carry_on_from(self, points: Array | None) -> None:
        live_and_steps_left = self._plan.blocks[self._turn, :, -2:]
        self._make_plan()
        self._plan.blocks[self._turn, :, -2:], self._has_stepped = live_and_steps_left, False
        if points is not None:
            block, lane = np.divmod(np.arange(self.num_envs), LANES)
            self._plan.blocks[self._turn, block, : points.shape[1], lane] = points
            for renderer, point in zip(self._renderers, points, strict=False):
                renderer.change_to(self.system, point)

    @property
    def np_random(self) -> np.random.Generator:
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

        `options["reset_mask"]` chooses the envs, all by default. `options["state"]` gives physical
        starts, of shape (num_envs, n), or (n,) for the same in each. With a list of seeds, each env
        starts where a single env would with its seed. `options["parameters"]` gives any of those a
        value for these episodes, or one for each env.
        """
        options = options or {}
        known = ["state", "parameters", "reset_mask"]
        checks.known_names("reset option", options, known, ValueError)
        envs = np.flatnonzero(self._checked_mask(options.get("reset_mask")))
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
        block, lane = np.divmod(envs, LANES)
        self._plan.blocks[self._turn, block, : starts.shape[1], lane] = starts
        self._plan.blocks[self._turn, block, -2:, lane] = 1, self._plan.time_limit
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
        if len(seed) != self.num_envs:
            raise ValueError(f"a list of seeds needs {self.num_envs} entries, got {len(seed)}")
        own_seeds = {
            env: checks.whole("each seed", each, at_least=0)
            for env, each in enumerate(seed)
            if each is not None
        }
        if own_seeds:  # spawned, or with one env it would draw the first start again
            self.np_random = np.random.default_rng(list(own_seeds.values())).spawn(1)[0]
        return own_seeds

    def _checked_mask(self, mask: ArrayLike | None) -> Mask:
        if mask is None:
            return np.ones(self.num_envs, dtype=np.bool_)
        mask = np.asarray(mask)
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise ValueError(
                f"reset_mask must be a bool array of shape ({self.num_envs},), "
                f"got {mask.dtype} of shape {mask.shape}"
            )
        if not (self._is_reset or mask.all()):
            raise ResetNeeded("reset every env once before using reset_mask")
        return mask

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
            self._renderers, self._by_env(self._turn), actions, strict=False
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
        """Give every copy's parameter a value from now on, or a range from its next episode."""
        if not self._set_parameter(name, value):
            self._refuse_if_misspelt(name)
            raise AttributeError(
                f"setting {name!r} would change nothing, since it is no parameter and the env's "
                "step is compiled: make a new env with the keywords or the System that you want"
            )

    def _inputs(self, turn: int) -> tuple[Array, Array, Array]:
        """The whole model's points, actions and `live` flags, in the step from this set."""
        points, draws, counts = np.hsplit(self._by_env(turn), [self._model.point_size, -2])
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


def _copied(plan: kernel.Plan) -> kernel.Plan:
    """With arrays of its own, which are writable even if these came from a read-only file."""
    return kernel.Plan._make(
        np.array(each) if isinstance(each, np.ndarray) else each for each in plan
    )
