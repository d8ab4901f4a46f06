"""`FiniteDifferenceModel` for an env whose task is known, so that probes need no Python."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array
from ..._threads import default_threads
from .._ending import Ending
from .._finite_difference_model import FiniteDifferenceModel
from .._known_envs import task_of
from .._trial import Trial
from .._twin import Twin
from .any_env import joints
from .clipping import MujocoClipping
from .observation import Observation
from .parameters import ModelParameters
from .points import Layout, check_state_is_known
from .simulator import is_available
from .tasks import Task
from .transition import CENTRAL, Cut, Transition

_TRIAL_EPISODES, _TRIAL_STEPS = 4, 3
_WORTH_THREADS, _AT_ONCE = 16, 128  # steps in one call
_AUDIT_INTERVAL = 128  # steps
_UNCONVERGED = (
    "the solver's iterations do not converge here, so a step depends on the warm start that the "
    "one before left. model_jacobians(obs, action) gives the step with none, as after a reset. "
    "model_jacobians() and the agents know the warm start. Or raise <option iterations=...>"
)


class MujocoModel(FiniteDifferenceModel):
    """Its state is qpos, qvel, act and the task's memory. A step starts from a whole point."""

    _parameters: ModelParameters
    _last_readings: Array  # which clipping, as it moves the env, would lose

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        *,
        gamma: float = 0.99,
        parameters: Mapping[str, Any] | None = None,
        action_bounds: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        model = env.unwrapped.model  # type: ignore[attr-defined]
        _check_version()
        check_state_is_known(model)
        self._at = Layout(model, task_of(env).memory, len(parameters or {}))
        self._steps_taken, self._has_warned = 0, False
        given: dict[str, Any] = {"parameters": parameters, "action_bounds": action_bounds}
        super().__init__(env, _get_state, _set_state, gamma=gamma, **given)
        self._get_state, self._set_state, self._reset_options = _get_state, _set_state, []
        del self._saved_kwargs["get_state"], self._saved_kwargs["set_state"]

    @property
    def _task(self) -> Task:
        return task_of(self.unwrapped)

    def _parameters_of(self, given: Mapping[str, Any]) -> ModelParameters:
        return ModelParameters(self.unwrapped, given)

    def _try_out(self) -> Trial:
        """See that the task says what the env does, as it may not of another Gymnasium's."""
        env, rng = self._bare_copy(), np.random.default_rng(0)
        (low, high), starts, points, results = self._limits.box, [], [], []
        for seed in range(_TRIAL_EPISODES):
            env.reset(seed=seed)
            starts.append(_get_state(env))
            for action in rng.uniform(low, high, (_TRIAL_STEPS, self._m)):
                hidden = self._at.present(env, _get_state(env), self._parameter_values())
                points.append(np.append(hidden, action))
                _, reward, terminated, *_ = env.step(action)
                results.append(np.append(_get_state(env), [reward, terminated]))
        steps = self._transition().steps(np.array(points))
        found = np.column_stack([steps.after[:, self._at.state], steps.reward, steps.boundary >= 0])
        if Twin.are_unlike(found, np.array(results), tolerance=1e-6).any():
            raise ValueError(
                f"this {type(env).__name__} does not step or pay as Gymnasium's v5 does. "
                "Describe it with get_state, set_state and boundaries"
            )
        return Trial(np.array(starts), np.array(points), False, np.dtype(np.float64), False)

    def _state_bounds(self) -> tuple[Array, Array]:
        return np.full(self._n, -np.inf), np.full(self._n, np.inf)

    def _calibrate(self) -> None:
        """MuJoCo's steps are in float64."""

    def _forget_copies(self) -> None:
        """Each call copies the model anew, so that it follows any edit."""

    def _bare_copy(self) -> Any:
        env: Any = self.unwrapped
        bare = object.__new__(type(env))
        # Only the parameters' draws write to the MjModel.
        model = copy.copy(env.model) if self._parameters.ranges else env.model
        arrays = {k: v.copy() for k, v in vars(env).items() if isinstance(v, np.ndarray)}
        vars(bare).update(vars(env), **arrays, model=model, data=type(env.data)(model))
        bare.render_mode = None
        return bare

    @contextmanager
    def _steadied(self, rng: np.random.Generator) -> Iterator[None]:
        """Whoever asks for this compares first steps with first steps, and needs no warning."""
        has_warned, self._has_warned = self._has_warned, True
        try:
            with super()._steadied(rng):
                yield
        finally:
            self._has_warned = has_warned

    def _ending(self) -> Ending:
        return self._task.ending()

    def _clipping(self, ending: Ending, clip: bool) -> MujocoClipping:
        return MujocoClipping(self, ending, clip, Observation(self._task, is_whole=True))

    def _transition(
        self, cut: Cut | None = None, threads: int = 1, reads_forces: bool = True
    ) -> Transition:
        places = self._parameters.places
        return Transition(self._task, self._at, places, self._limits, cut, threads, reads_forces)

    def _hidden(self) -> Array:
        """The env's present point, less the action."""
        return self._at.present(self.unwrapped, self.state, self._parameter_values())

    def _readings(self) -> Array:
        return self._task.readings()

    def _as_taken(self, u: Array, given: ArrayLike) -> Array:
        """The stock env sums the effort of a float32 action in float32."""
        return u.astype(np.float32) if getattr(given, "dtype", None) == np.float32 else u

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        outcome = super().step(action)
        self._last_readings = self._readings()
        self._steps_taken += 1
        if self._steps_taken % _AUDIT_INTERVAL == 0:
            self._audit(self._transition())
        return outcome

    def _audit(self, transition: Transition) -> None:
        """Refuse to go on unless the model takes the step that the env has just taken."""
        assert self._taken is not None
        point = np.append(self._taken.hidden, self._limits.saturated(self._taken.action))
        steps = transition.whole_steps(point[None])
        found = np.append(steps.after[0, self._at.state], steps.reward)
        if not np.allclose(found, self._taken.result, rtol=1e-5, atol=1e-5):
            gap = np.abs(found - self._taken.result).max()
            raise ValueError(
                f"MuJoCo's batches miss the step just taken by {gap:.2g}, so they have no "
                "derivative of it. The model or the env's settings have changed since that step, "
                "or its step has been replaced, or a callback or plugin keeps state of its own"
            )

    def _points_at(self, x: Array, u: Array) -> Array:
        """As the next step would be at the episode's present state, and a first step elsewhere."""
        at, present = self._at, self._hidden()
        points = np.concatenate([np.tile(present, (len(x), 1)), u], axis=1)
        is_elsewhere = (x != present[at.state]).any(axis=1) | (not self._is_running)
        points[:, at.state], points[is_elsewhere, at.warm_start] = x, 0.0
        return points

    def _packed(self, x: Array, u: Array, is_last: bool, by_parameters: bool) -> Array:
        seen = Observation(self._task, is_whole=True)
        return self._observed(x, u, is_last, by_parameters, None, seen)

    def _observed(
        self,
        x: Array,
        u: Array,
        is_last: bool,
        by_parameters: bool,
        cut: Cut | None,
        seen: Observation,
    ) -> Array:
        """Packed Jacobians by this observation, of steps that are cut in this way."""
        transition = self._transition(cut, default_threads() if len(x) >= _WORTH_THREADS else 1)
        if is_last and self._taken is not None:
            self._audit(transition)
            points = np.append(self._taken.hidden, u)[None]
        else:
            points = self._points_at(x, u)
        others = self._m + by_parameters * len(self._parameters.ranges)
        flat = np.empty((len(x), seen.size + 3 + (seen.size + 2) * (seen.size + others)))
        for first in range(0, len(x), _AT_ONCE):
            some = points[first : first + _AT_ONCE]
            steps = transition.steps(transition.saturated(some))
            if not is_last:
                self._warn_if_unconverged(transition, some, steps.after)
            outputs = transition.outputs(steps)
            slopes = transition.slopes(some, outputs, CENTRAL, by_parameters=by_parameters)
            flat[first : first + _AT_ONCE] = _pack(seen, some[:, self._at.state], outputs, slopes)
        return flat

    def _warn_if_unconverged(self, transition: Transition, points: Array, after: Array) -> None:
        at = self._at
        is_cold = ~points[:, at.warm_start].any(axis=1)
        if is_cold.any() and not self._has_warned:
            warm = transition.saturated(points[is_cold])
            warm[:, at.warm_start] = after[is_cold, at.warm_start]
            again = transition.steps(warm).after[:, at.state]
            if not np.allclose(again, after[is_cold, at.state], rtol=1e-3, atol=1e-3):
                self._has_warned = True
                warnings.warn(_UNCONVERGED, stacklevel=7)


def _pack(seen: Observation, x: Array, outputs: Array, slopes: Array) -> Array:
    """From a `Transition`'s outputs and slopes to what `unpack` reads."""
    n, by_input = seen.n, slopes.transpose(0, 2, 1)
    state, readings = outputs[:, :n], outputs[:, n:-3]
    rows = [seen.slopes(state) @ by_input[:, :n], by_input[:, -3 - seen.readings : -1]]
    by_input = np.concatenate(rows, axis=1)
    matrix = np.concatenate([seen.by_observation(x, by_input[..., :n]), by_input[..., n:]], axis=2)
    values = [seen.of(state, readings), outputs[:, -3:-1], outputs[:, -1] >= 0]
    return np.column_stack([*values, matrix.reshape(len(x), -1)])


def _get_state(env: Any) -> Array:
    task = task_of(env)
    return np.append(joints(env), task.readings()[: task.memory]) if task.memory else joints(env)


def _set_state(env: Any, state: Array) -> None:
    import mujoco

    model, data = env.model, env.data
    data.qpos, data.qvel, data.act, memory = np.split(
        state, np.cumsum([model.nq, model.nv, model.na])
    )
    data.qacc_warmstart = 0.0
    mujoco.mj_forward(model, data)
    if len(memory):
        task_of(env).recall(memory)


def _check_version() -> None:
    import mujoco

    if not is_available():
        raise ImportError(
            f"clipenvs probes this env with mujoco.batch, which MuJoCo {mujoco.__version__} lacks: "
            "pip install 'mujoco>=3.17'"
        )
