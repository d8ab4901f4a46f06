"""A clipped MuJoCo env as learners step it: a batch at a time, with probes only on the way back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._checks import Array
from ..._jacobians import unpack
from .._clip_at_boundaries import ClipAtBoundaries
from .model import MujocoModel, readings
from .observation import Observation
from .probes import Prober, Steps


class Simulation:
    """See `clipenvs._interface.simulated`, which declares these methods.

    A row is the observation, the state and the solver's warm start, so that it steps bit for bit
    as the env does. A memo is the env's own step, unclipped, and then the fraction that was taken.
    """

    _prober: Prober

    def __init__(self, clipped: ClipAtBoundaries, observation: Observation) -> None:
        model: Any = clipped.env
        self._env: MujocoModel = model
        self._clipped, self._seen, self.state_size = clipped, observation, self._env._n
        self._state = slice(observation.size, observation.size + self.state_size)
        task, self.probes = self._env._task, 0
        self.hidden = self.state_size + task.env.model.nv
        self.memo_size = self.state_size - task.memory + len(readings(task.env)) + 3

    def present_row(self) -> Array:
        env: Any = self._env.unwrapped
        state = self._env.state
        obs = self._seen.of(np.append(state, readings(env)))
        return np.concatenate([obs, state, env.data.qacc_warmstart])

    @contextmanager
    def running(self, threads: int, is_rough: bool) -> Iterator[None]:
        self._prober = Prober(self._env._task, "rough" if is_rough else "forward", threads)
        try:
            yield
        finally:
            self.probes += self._prober.count
            del self._prober

    def advance(self, rows: Array, u: Array) -> tuple[Array, Array, Array, Array, Array]:
        x, n = rows[:, self._state], self.state_size
        steps, warm_starts = self._prober.steps(
            x, self._env._saturated(u), rows[:, self._state.stop :]
        )
        end, reward, terminated = steps
        memo = np.concatenate([end, reward[:, None], terminated[:, None]], axis=1)
        fraction = np.ones(len(x))
        boundary = np.where(terminated, float(len(self._clipped.boundary_names)), -1.0)
        is_inside = self._clipped._model._is_inside
        for i, state in enumerate(end[:, :n].tolist()):
            if is_inside(*state)[0] and not terminated[i]:
                continue
            last = self._clipped._last_step(x[i], u[i], end[i, :n], reward[i], terminated[i])
            if last is not None:
                boundary[i] = last.boundary
                if self._clipped.clip:
                    end[i, :n], reward[i], fraction[i] = last.state, last.reward, last.fraction
        after = np.concatenate([self._seen.of(end), end[:, :n], warm_starts], axis=1)
        return after, reward, fraction, boundary, np.concatenate([memo, fraction[:, None]], axis=1)

    def slopes(self, rows: Array, u: Array, memo: Array) -> Sequence[Any]:
        x, n = rows[:, self._state], self.state_size
        steps, is_cut = Steps(memo[:, :-3], memo[:, -3], memo[:, -2] > 0), memo[:, -1] < 1
        warm_starts = rows[:, self._state.stop :]
        of_end, of_reward = self._env._slopes(self._prober, x, u, warm_starts, steps)
        state = steps.end[:, :n].copy()
        if is_cut.any():
            whole = Steps(*(each[is_cut] for each in steps))  # type: ignore[arg-type]
            flat = self._env._pack(whole, of_end[is_cut], of_reward[is_cut])
            self._clipped._end_at_boundaries(x[is_cut], u[is_cut], flat)
            cut = unpack(flat, n, u.shape[1])
            of_end[is_cut, :, :n] = np.concatenate([cut.f_x, cut.f_u], axis=2).transpose(0, 2, 1)
            state[is_cut], of_reward[is_cut] = cut.next_obs, np.hstack([cut.r_x, cut.r_u])
        return of_end, of_reward, self._seen.passes(x), self._seen.passes(state)

    def pull_back(
        self, slopes: Sequence[Array], on_obs: Array, on_rest: Array, on_reward: Array
    ) -> tuple[Array, Array, Array]:
        n, seen, shown = self.state_size, self._seen, len(self._seen.shown)
        of_end, of_reward, passes_before, passes_after = slopes
        on_end = np.zeros((len(of_end), of_end.shape[2]))
        on_end[:, :n], on_end[:, on_end.shape[1] - seen.readings :] = on_rest, on_obs[:, shown:]
        on_end[:, seen.shown] += on_obs[:, :shown] * passes_after
        by_input = (of_end @ on_end[..., None])[..., 0] + on_reward[:, None] * of_reward

        by_obs, by_rest = np.zeros(on_obs.shape), by_input[:, :n]
        by_obs[:, :shown] = by_rest[:, seen.shown] * passes_before
        by_rest[:, seen.shown] -= by_obs[:, :shown]
        return by_obs, by_rest, by_input[:, n:]
