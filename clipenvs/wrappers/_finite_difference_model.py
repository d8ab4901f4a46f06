"""`model_jacobians` for any deterministic env whose state can be set."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._dynamics.arguments import named
from .._dynamics.parameters import ranges_of
from .._envs.layers import time_limit
from .._jacobians import Jacobians, ParameterJacobians, checked_points, unpack
from ._action_limits import ActionLimits, bounded_actions
from ._edits import attributes_to_carry, needs_no_file, restore, without_files
from ._ending import Clipping, Ending
from ._guarded import GuardedWrapper, in_turn
from ._known_envs import GetState, SetState, known, unknown_env
from ._mujoco.any_env import check_stable, is_mujoco, refresh
from ._mujoco.parameters import ModelParameters
from ._parameters import Parameters, Shown, by_parameters_of
from ._portable import portable
from ._prober import Prober, Taken, not_finite
from ._straight_line import StraightLine
from ._trial import Trial, check_env, run_trial
from ._twin import Twin, scalars_of


class FiniteDifferenceModel(GuardedWrapper, RecordConstructorArgs):
    """Observes an env's state in float64, and gives its Jacobians by finite differences.

    It perturbs a private copy, so the episode, the generator and the time limit are untouched.
    Pickles and copies of it share no state, and keep lambdas and edits to a MuJoCo model, but a
    spec's JSON does not keep functions. Threads that share it take turns.

    Args:
        env: A deterministic env with a Box of actions.
        get_state: `env -> vector`, all that the next step depends on. It is passed a bare env.
        set_state: `(env, vector) -> None`, its inverse. The envs that `wrap` knows need neither.
        gamma: The discount per step, for agents and for `ClipAtBoundaries`.
        parameters: Values, or ranges `(low, high)` to draw from for each episode. Each is named
            for an attribute of the bare env, or by a path such as "body/torso/mass" in MuJoCo.
        action_bounds: `(low, high)`, for actions that the env does not bound, or to narrow them.

    Raises:
        TypeError: If the env is unknown and is not described, or its actions are not continuous.
        ValueError: If its step does not follow from the state and the action, here or at the first
            difference that shows it. To find a hidden counter or clock, one step is repeated up to
            the time limit: at most 10,000 times, and 1,000 if there is none.

    Notes:
        - With n states and m actions a Jacobian takes n + m + 1 steps, and one more that checks
          their linearity. An env that rounds to float32 is detected, and gets wide central
          differences: twice the steps, and about two good digits in the smallest entries.
        - A difference is one-sided beside a bound, a jump, a kink or the end. An action outside its
          Box saturates, with derivative zero.
        - For a state in tiny units or far from 0, perturbations are sized to the band that it keeps
          to in the first steps of 16 episodes.
        - The copy follows a change to the env's numbers, arrays and MuJoCo model at once, and to
          other objects from the next `reset`. An assignment to the wrapper that the env would not
          see is refused.
        - Some MuJoCo envs reward body positions that MuJoCo leaves a substep stale. They are then
          brought up to date before each step, so the motion is the env's own and the reward differs
          a little. A step that goes unstable is a ValueError, where MuJoCo would reset and go on.

    Example:
        >>> model = FiniteDifferenceModel(gymnasium.make("MountainCarContinuous-v0"))
        >>> model.model_jacobians([-0.5, 0], [0]).f_u.shape
        (2, 1)
    """

    _is_rounded = False  # whether any of the env's step is in float32

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        get_state: GetState | None = None,
        set_state: SetState | None = None,
        *,
        gamma: float = 0.99,
        parameters: Mapping[str, Any] | None = None,
        action_bounds: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        check_env(env)
        gymnasium.Wrapper.__init__(self, env)
        self._gamma = checks.number("gamma", gamma, above=0, at_most=1)
        facts, bare, given = known(env), env.unwrapped, dict[str, Any]()
        self._get_state: GetState
        self._set_state: SetState
        if get_state is not None or set_state is not None:
            self._get_state = given["get_state"] = portable("get_state", get_state)
            self._set_state = given["set_state"] = portable("set_state", set_state)
        elif facts is not None:
            self._get_state, self._set_state = facts.get_state, facts.set_state
        else:
            raise unknown_env(env)
        # ClipAction hides the bounds, and this wrapper does its job.
        self.action_space = space = bounded_actions(bare, action_bounds)
        self._limits, self._m = ActionLimits.of(space), space.shape[0]
        self._parameters = self._parameters_of(named("parameters", parameters or {}))
        if parameters:
            given["parameters"] = dict(self._parameters.ranges)
        if action_bounds is not None:
            given["action_bounds"] = self._limits.box.tolist()
        RecordConstructorArgs.__init__(self, gamma=self._gamma, **given)
        self._reset_options = None if facts is None else list(facts.reset_options)
        self._draws = np.random.default_rng()  # not the env's, so that its starts stay the same
        self._taken: Taken | None = None
        self._is_running, self._wants_slopes = False, True
        self._write_parameters(ranges_of(self._parameters.ranges).mean(axis=0))

        self._trial = self._try_out()
        self._n: int = self._trial.starts.shape[1]
        self.observation_space = Box(*self._state_bounds(), dtype=np.float64)
        self._calibrate()

    def _parameters_of(self, given: Mapping[str, Any]) -> Parameters:
        has_paths = is_mujoco(self.unwrapped) and any("/" in name for name in given)
        return (ModelParameters if has_paths else Parameters)(self.unwrapped, given)

    def _try_out(self) -> Trial:
        twin = Twin(self.unwrapped, self._get_state, self._set_state)
        twin.env.action_space = self.action_space
        return run_trial(twin, self._get_state, self._set_state, time_limit(self.env))

    def _state_bounds(self) -> tuple[Array, Array]:
        space = self.env.observation_space
        if self._trial.observes_state and isinstance(space, Box):
            return space.low.astype(np.float64), space.high.astype(np.float64)
        warnings.warn(
            f"{type(self.unwrapped).__name__}'s observation is not its state, so the wrapped "
            f"env observes the state ({self._n} numbers) instead. A policy trained on it needs "
            "that state too, which clipenvs.wrap(env, clip=False) gives with the stock rewards",
            stacklevel=3,
        )
        return np.full(self._n, -np.inf), np.full(self._n, np.inf)

    def _calibrate(self) -> None:
        self._prober = Prober(self)
        self._is_rounded = self._prober.is_rounded

    def _ending(self) -> Ending | None:
        """How the env's episodes end, if that is known."""
        facts = known(self.env)
        return None if facts is None else facts.ending(self.unwrapped)

    def _clipping(self, ending: Ending, clip: bool) -> Clipping:
        return StraightLine(self, ending, clip)

    @property
    def _model_layer(self) -> Self:
        return self

    @property
    def gamma(self) -> float:
        """The discount per step."""
        return self._gamma

    @property
    def state(self) -> Array:
        """A copy of the env's state."""
        return np.array(self._get_state(self.unwrapped), dtype=np.float64)

    @property
    def parameters(self) -> Mapping[str, float]:
        """This episode's, by name. Before the first reset, the middle of each range."""
        values = self._parameter_values().tolist()
        return Shown(zip(self._parameters.ranges, values, strict=True))

    def _parameter_values(self) -> Array:
        return self._parameters.read(self.unwrapped)

    def _write_parameters(self, values: Array) -> None:
        self._parameters.write(self.unwrapped, values)
        if len(values) and isinstance(vars(self.unwrapped).get("parameters", Shown()), Shown):
            vars(self.unwrapped)["parameters"] = self.parameters  # as a System's env has

    @in_turn
    def _set_parameter(self, name: str, value: Any) -> None:
        self._parameters = self._parameters.changed({name: value})
        low, high = ranges_of(self._parameters.ranges)
        is_named = np.array(list(self._parameters.ranges)) == name
        self._write_parameters(np.where(is_named & (low == high), low, self._parameter_values()))

    @in_turn
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: For the env's own start, and the parameters.
            options: "state" gives the state, and "parameters" the values of any parameters that are
                not to be drawn. Other options go to the env.

        Returns:
            The state as the observation, and the env's `info`.
        """
        start, ranges, others = self._split_options(options)
        if self._parameters.ranges:
            if seed is not None:
                self._draws = np.random.default_rng([checks.whole("seed", seed, at_least=0), 1])
            self._write_parameters(self._draws.uniform(ranges[0], ranges[1]))
        _, info = self.env.reset(seed=seed, options=others or None)
        if start is not None:
            self._set_state(self.unwrapped, start.copy())
        self._taken, self._is_running = None, True
        self._forget_copies()
        return self.state, info

    def _forget_copies(self) -> None:
        self._prober = self._prober.of(self)

    def _split_options(
        self, options: dict[str, Any] | None
    ) -> tuple[Array | None, Array, dict[str, Any]]:
        """The state, the parameters' ranges, and what is left for the env."""
        others, ours = dict(options or {}), ["state", *["parameters"] * bool(self.parameters)]
        theirs = self._reset_options
        if theirs is None:  # only a near miss of ours can be told to be a mistake
            theirs = [k for k in others if not get_close_matches(str(k), ours, cutoff=0.81)]
        checks.known_names("reset option", others, [*ours, *theirs], ValueError)
        ranges = self._parameters.pinned(others.pop("parameters", {}) if len(ours) > 1 else {})
        if "state" not in others:
            return None, ranges, others
        return checks.shaped("the state", others.pop("state"), (self._n,)), ranges, others

    @in_turn
    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """The env's step, with the action saturated at its bounds and the state as observation."""
        if not self._is_running:
            raise ResetNeeded("no episode is running: call reset() before step()")
        u = checks.shaped("action", action, (self._m,)).copy()
        before, hidden = self.state, self._hidden()
        if self._trial.needs_refresh:
            refresh(self.unwrapped)
        taken = self._as_taken(self._limits.saturated(u), action)
        _, reward, terminated, truncated, info = self.env.step(taken)
        self._is_running, obs = False, self.state
        self._taken = Taken(before, u, hidden, np.append(obs, float(reward)))
        check_stable(self.unwrapped, before, u)
        if not np.isfinite(obs.sum() + float(reward)):
            raise not_finite(before, u)
        self._is_running = not (terminated or truncated)
        info = {k: v.item() if isinstance(v, np.generic) else v for k, v in info.items()}
        info |= {"fraction": 1.0, "boundary": -1}
        return obs, float(reward), bool(terminated), bool(truncated), info

    def _hidden(self) -> Any:
        """What the model needs beside the state, to take the next step as the env will."""
        return scalars_of(self.unwrapped), self._parameter_values()

    def _as_taken(self, u: Array, given: ArrayLike) -> Array:
        return u.astype(self._trial.action_dtype)

    def model_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> Jacobians:
        """As `ClipAtBoundaries.model_jacobians`, but of the env's whole step."""
        return self._jacobians(obs, action, by_parameters=False)

    def parameter_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> ParameterJacobians:
        """As `ClipAtBoundaries.parameter_jacobians`, but of the env's whole step."""
        return by_parameters_of(self._jacobians(obs, action, by_parameters=True), self.parameters)

    @in_turn
    def _jacobians(self, obs: Any, action: Any, by_parameters: bool) -> Jacobians:
        (x, u), n, m = self._points(obs, action), self._n, self._m
        flat = self._packed(x.reshape(-1, n), u.reshape(-1, m), obs is None, by_parameters)
        others = m + by_parameters * len(self.parameters)
        return unpack(flat.reshape(*x.shape[:-1], flat.shape[-1]), n, others)

    def _points(self, obs: ArrayLike | None, action: ArrayLike | None) -> tuple[Array, Array]:
        if obs is not None or action is not None:
            return checked_points(obs, action, self._n, self._m)
        if self._taken is None:
            raise RuntimeError("no step has been taken: call step() first, or pass obs and action")
        return self._taken.state, self._taken.action

    def _packed(self, x: Array, u: Array, is_last: bool, by_parameters: bool) -> Array:
        """The Jacobians of rows of states and actions, as `unpack` reads them. Any parameters
        count as more actions. `is_last` says that the one row is the step just taken."""
        return self._prober.packed(x, u, is_last, by_parameters)

    @contextmanager
    def _values_only(self) -> Iterator[None]:
        """Meanwhile every derivative is 0, and a step takes one probe."""
        self._wants_slopes = False
        try:
            yield
        finally:
            self._wants_slopes = True

    @contextmanager
    def _steadied(self, rng: np.random.Generator) -> Iterator[None]:
        """Meanwhile every episode has one draw of the parameters, so that steps repeat."""
        usual = self._parameters
        drawn = np.asarray(rng.uniform(*ranges_of(usual.ranges))).tolist()
        self._parameters = usual.changed(dict(zip(usual.ranges, drawn, strict=True)))
        try:
            yield
        finally:
            self._parameters = usual

    def _private_copy(self) -> Self:
        """This wrapper round a copy of the bare env."""
        spare = object.__new__(type(self))
        vars(spare).update(vars(self), env=self._bare_copy(), _draws=np.random.default_rng(0))
        spare._forget_copies()
        return spare

    def _bare_copy(self) -> Any:
        return Twin(self.unwrapped, self._get_state, self._set_state).env

    @in_turn
    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any], Array | None]:
        if needs_no_file(self.unwrapped):
            return {**vars(self), "env": without_files(self.env)}, {}, None
        state = self.state if self._is_running else None
        return dict(vars(self)), attributes_to_carry(self.unwrapped), state

    def __setstate__(self, saved: tuple[dict[str, Any], dict[str, Any], Array | None]) -> None:
        own, of_env, state = saved
        vars(self).update(own)
        restore(self.unwrapped, of_env)
        if state is not None and not np.array_equal(self.state, state):  # its simulator is new
            self._set_state(self.unwrapped, state)
