"""`FiniteDifferenceModel` for an env whose task is known, so that probes need no Python."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array
from ..._threads import default_threads
from .._differences import FINE
from .._finite_difference_model import FiniteDifferenceModel
from .._known_envs import Ending, ending_of, task_of
from .._trial import Trial
from .._twin import Twin
from .any_env import joints
from .probes import Prober, Steps
from .simulator import is_available
from .tasks import Task

_TRIAL_EPISODES, _TRIAL_STEPS = 4, 3
_WORTH_THREADS = 16  # steps in one call


class MujocoModel(FiniteDifferenceModel):
    """Its state is qpos, qvel, act and the task's memory."""

    _prober: Prober | None = None
    _last_readings: Array  # which clipping, as it moves the env, would lose

    def __init__(self, env: gymnasium.Env[Any, Any], *, gamma: float = 0.99) -> None:
        _check_model(env.unwrapped.model)  # type: ignore[attr-defined]
        super().__init__(env, _get_state, _set_state, gamma=gamma)
        self._get_state, self._set_state = _get_state, _set_state
        self._saved_kwargs = {"gamma": self.gamma}
        self._reset_options = ["state"]

    @property
    def _task(self) -> Task:
        return task_of(self.unwrapped)

    def _try_out(self) -> Trial:
        """See that the task says what the env does, as it may not of another Gymnasium's."""
        twin, rng = Twin(self.unwrapped, _get_state, _set_state), np.random.default_rng(0)
        space, starts, points, results = twin.env.action_space, [], [], []
        for seed in range(_TRIAL_EPISODES):
            twin.reset(seed)
            starts.append(twin.state())
            for action in rng.uniform(space.low, space.high, (_TRIAL_STEPS, *space.shape)):
                points.append(np.append(twin.state(), action))
                results.append(twin.step(action)[0])
        n, trial = len(starts[0]), np.array(points)
        steps = self._steps(Prober(self._task, "central"), trial[:, :n], trial[:, n:])
        replayed = np.column_stack([steps.end[:, :n], steps.reward, steps.terminated])
        if twin.are_unlike(replayed, np.array(results), tolerance=1e-4).any():
            raise ValueError(
                f"this {type(twin.env).__name__} does not step or pay as Gymnasium's v5 does. "
                "Describe it with get_state, set_state and boundaries"
            )
        return Trial(np.array(starts), trial, False, np.dtype(np.float64), needs_refresh=False)

    def _state_bounds(self) -> tuple[Array, Array]:
        return np.full(self._n, -np.inf), np.full(self._n, np.inf)

    def _calibrate(self) -> None:
        self._scheme = FINE

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._prober = None  # the model may have been edited
        return super().reset(seed=seed, options=options)

    def _bare_copy(self) -> Any:
        """A reset reads the MjModel and writes only the MjData, so the first is shared."""
        import mujoco

        env: Any = self.unwrapped
        bare = object.__new__(type(env))
        vars(bare).update(vars(env), data=mujoco.MjData(env.model), render_mode=None)
        return bare

    def _as_taken(self, u: Array, given: ArrayLike) -> Array:
        """The stock env sums the effort of a float32 action in float32."""
        return u.astype(np.float32) if getattr(given, "dtype", None) == np.float32 else u

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        outcome = super().step(action)
        self._last_readings = readings(self.unwrapped)
        return outcome

    def _ending(self) -> Ending:
        return ending_of(self._task)

    def _turns(self, x: Array, u: Array, end: Array) -> Array:
        return np.zeros(len(x))

    def _packed(self, x: Array, u: Array) -> Array:
        n, m = x.shape[1], u.shape[1]
        if not len(x):
            return np.empty((0, n + 3 + (n + 2) * (n + m)))
        prober = self._prober_for(len(x))
        steps = self._steps(prober, x, self._saturated(u))
        if not self._wants_slopes:
            return self._pack(steps, np.zeros((len(x), n + m, n)), np.zeros((len(x), n + m)))
        return self._pack(steps, *self._slopes(prober, x, u, self._cold(x), steps))

    def _readings_after(self, x: Array, u: Array, count: int) -> tuple[Array, Array]:
        """The last `count` readings after these steps, and their slopes by (x, u)."""
        prober = self._prober_for(len(x))
        steps = self._steps(prober, x, self._saturated(u))
        of_end, _ = self._slopes(prober, x, u, self._cold(x), steps)
        return steps.end[:, -count:], of_end[..., -count:].transpose(0, 2, 1)

    def _prober_for(self, steps: int) -> Prober:
        if steps >= _WORTH_THREADS:  # not kept, so that no thread is left over at a fork
            return Prober(self._task, "central", default_threads())
        self._prober = self._prober or Prober(self._task, "central")
        return self._prober

    def _steps(self, prober: Prober, x: Array, u: Array) -> Steps:
        return prober.steps(x, u, self._cold(x))[0]

    def _cold(self, x: Array) -> Array:
        return np.zeros((len(x), self._task.env.model.nv))

    def _slopes(
        self, prober: Prober, x: Array, u: Array, warm_starts: Array, steps: Steps
    ) -> tuple[Array, Array]:
        saturated = self._saturated(u)
        of_end, of_reward = prober.slopes(x, saturated, warm_starts, steps.end)
        if (is_past := saturated != u).any():
            of_end[:, self._n :][is_past] = of_reward[:, self._n :][is_past] = 0.0
        return of_end, of_reward

    def _pack(self, steps: Steps, of_end: Array, of_reward: Array) -> Array:
        count, n = len(of_end), self._n
        values = np.column_stack([steps.end[:, :n], steps.reward, np.ones(count), steps.terminated])
        of_state = of_end[..., :n].transpose(0, 2, 1).reshape(count, -1)
        return np.concatenate([values, of_state, of_reward, np.zeros_like(of_reward)], axis=1)

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any], Array | None]:
        own, *rest = super().__getstate__()
        return {**own, "_prober": None}, *rest  # type: ignore[return-value]


def readings(env: Any, data: Any = None) -> Array:
    """The task's, of an MjData that is by default the env's own."""
    task, data = task_of(env), data or env.data
    fields = {name: getattr(data, name)[None] for name in task.reads}
    return np.asarray(task.sense(data.qpos[None], fields)[0])


def with_memory(env: Any, states: Array) -> Array:
    """Each qpos, qvel and act, followed by the memory with which an episode would start there."""
    import mujoco

    task = task_of(env)
    if not task.memory:
        return states
    data, memories = mujoco.MjData(env.model), np.empty((*states.shape[:-1], task.memory))
    for index in np.ndindex(states.shape[:-1]):
        data.qpos = states[index][: env.model.nq]
        mujoco.mj_kinematics(env.model, data)
        memories[index] = readings(env, data)[: task.memory]
    return np.concatenate([states, memories], axis=-1)


def _get_state(env: Any) -> Array:
    memory = task_of(env).memory
    return np.append(joints(env), readings(env)[:memory]) if memory else joints(env)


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


def _check_model(model: Any) -> None:
    import mujoco

    if not is_available():
        raise ImportError(
            f"clipenvs probes this env with mujoco.batch, which MuJoCo {mujoco.__version__} lacks: "
            "pip install 'mujoco>=3.17'"
        )
    sleeps = model.opt.enableflags & mujoco.mjtEnableBit.mjENBL_SLEEP
    if model.npluginstate or model.nhistory or sleeps:
        raise ValueError(
            "this MuJoCo model has plugin state, delays or sleep, so its step does not follow from "
            "qpos, qvel and act, and clipenvs cannot differentiate it"
        )
