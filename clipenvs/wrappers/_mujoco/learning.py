"""A clipped MuJoCo env as learners step it: a batch at a time, with probes only on the way back."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._checks import Array
from .._clip_at_boundaries import ClipAtBoundaries
from .model import MujocoModel, readings
from .observation import Observation
from .probes import Prober, Steps


class Simulation:
    """See `clipenvs._interface.simulated`, which declares these methods.

    A row is the observation, the state and the solver's warm start, so that it steps bit for bit
    as the env does. A memo is the env's own step, unclipped.
    """

    _prober: Prober

    def __init__(self, clipped: ClipAtBoundaries, observation: Observation) -> None:
        model: Any = clipped.env
        self._env: MujocoModel = model
        self._clipped, self._seen, self.state_size = clipped, observation, self._env._n
        self._state = slice(observation.size, observation.size + self.state_size)
        task, self.probes = self._env._task, 0
        self.hidden = self.state_size + task.env.model.nv
        self.memo_size = self.state_size - task.memory + len(readings(task.env)) + 2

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
        memo: Array = np.column_stack([steps.end, steps.reward, steps.terminated])
        end, reward = steps.end, steps.reward
        fraction, boundary = np.ones(len(x)), np.full(len(x), -1)
        boundary[steps.terminated] = len(self._clipped.boundary_names)
        for i, terminated in enumerate(steps.terminated.tolist()):
            last = self._clipped._last_step(x[i], u[i], end[i, :n], reward[i], terminated)
            if last is not None:
                boundary[i] = last.boundary
                if self._clipped.clip:
                    end[i, :n], reward[i], fraction[i] = last.state, last.reward, last.fraction
        after = np.concatenate([self._seen.of(end), end[:, :n], warm_starts], axis=1)
        return after, reward, fraction, boundary, memo

    def pull_back(
        self, rows: Array, u: Array, memo: Array, on_obs: Array, on_rest: Array, on_reward: Array
    ) -> tuple[Array, Array, Array]:
        x, n, seen = rows[:, self._state], self.state_size, self._seen
        steps, shown = Steps(memo[:, :-2], memo[:, -2], memo[:, -1] > 0), len(seen.shown)
        of_end, of_reward = self._env._slopes(
            self._prober, x, u, rows[:, self._state.stop :], steps
        )
        flat = self._env._pack(steps, of_end, of_reward)
        self._clipped._end_at_boundaries(x, u, flat)

        weights = np.column_stack([on_rest, on_reward])
        weights[:, seen.shown] += on_obs[:, :shown] * seen.passes(flat[:, :n])
        slopes = flat[:, n + 3 :].reshape(len(x), n + 2, -1)[:, : n + 1]
        by_input = (weights[:, None] @ slopes)[:, 0]
        if seen.readings:
            by_input += (of_end[..., -seen.readings :] @ on_obs[:, shown:, None])[..., 0]

        by_obs, by_rest = np.zeros_like(on_obs), by_input[:, :n]
        by_obs[:, :shown] = by_rest[:, seen.shown] * seen.passes(x)
        by_rest[:, seen.shown] -= by_obs[:, :shown]
        return by_obs, by_rest, by_input[:, n:]
