"""A clipped MuJoCo env as learners step it: a batch at a time, with probes only on the way back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._checks import Array
from .observation import Observation
from .points import Layout
from .simulator import CONTACT_FORCES
from .transition import FORWARD, ROUGH, Transition


class Simulation:
    """See `clipenvs._interface.simulated`, which declares these methods.

    A row is the observation, a point less its action, and any sensors' readings. So it steps bit
    for bit as the env does. The solver's warm start is a part of the state that is differentiated,
    unless slopes are rough. A memo is the step's outputs.
    """

    _transition: Transition
    _probing: Transition

    def __init__(self, clipped: Any) -> None:
        model, clipping = clipped.env, clipped._clipping
        self._clipped, self.probes = clipped, 0
        self._seen: Observation = clipping.seen
        self._at: Layout = model._at
        self._sensors = clipping.cut.ends.size - model._n
        self._point = slice(self._seen.size, self._seen.size + self._at.context.stop)
        self.hidden = self._at.context.stop + self._sensors
        self.state_size = self._at.warm_start.stop
        self._warm_start = model._n + model._task.observed_readings  # its first place in a memo
        self.memo_size = self.state_size + model._task.observed_readings + 3

    def names(self) -> list[str]:
        return self._seen.names(self._clipped.env._task)

    def states(self, rows: Array) -> Array:
        return rows[:, self._point][:, self._at.state]

    @contextmanager
    def running(self, threads: int, is_rough: bool) -> Iterator[None]:
        model, cut = self._clipped.env, self._clipped._clipping.cut
        self._transition = self._probing = model._transition(cut, threads)
        self._is_rough = is_rough
        if is_rough and CONTACT_FORCES in model._task.reads:  # they are steep, and slow to read
            self._probing = model._transition(cut, threads, reads_forces=False)
        try:
            yield
        finally:
            self.probes += self._probing.probes
            del self._transition, self._probing

    def advance(self, rows: Array, u: Array) -> tuple[Array, Array, Array, Array, Array]:
        transition, at = self._transition, self._at
        steps = transition.steps(transition.saturated(self._points(rows, u)))
        obs = self._seen.of(steps.after[:, at.state], steps.readings)
        after = [obs, steps.after[:, : at.context.stop], steps.readings[:, : self._sensors]]
        memo = transition.outputs(steps, with_warm_start=True)
        return np.concatenate(after, axis=1), steps.reward, steps.fraction, steps.boundary, memo

    def slopes(self, rows: Array, u: Array, memo: Array) -> Sequence[Array]:
        points, state = self._points(rows, u), self._at.state
        if self._is_rough:
            outputs = np.delete(memo, np.s_[self._warm_start : -3], axis=1)
            slopes = self._probing.slopes(points, outputs, ROUGH)
        else:
            slopes = self._probing.slopes(points, memo, FORWARD, by_warm_start=True)
        return (
            slopes[..., :-2],
            self._seen.slopes(points[:, state]),
            self._seen.slopes(memo[:, state]),
        )

    def pull_back(
        self, slopes: Sequence[Array], on_obs: Array, on_rest: Array, on_reward: Array
    ) -> tuple[Array, Array, Array]:
        (of_outputs, seen_before, seen_after), n = slopes, self._seen.n
        shown, first = seen_before.shape[1], self._warm_start
        carried = n + of_outputs.shape[2] - 1 - first  # the state, and perhaps the warm start
        on_outputs = np.zeros((len(on_obs), of_outputs.shape[2]))
        on_outputs[:, :n] = on_rest[:, :n] + (on_obs[:, None, :shown] @ seen_after)[:, 0]
        on_outputs[:, first - self._seen.readings : first] = on_obs[:, shown:]
        on_outputs[:, first:-1], on_outputs[:, -1] = on_rest[:, n:carried], on_reward
        by_input = (of_outputs @ on_outputs[..., None])[..., 0]

        by_obs, by_rest = np.zeros(on_obs.shape), np.zeros(on_rest.shape)
        by_obs[:, :shown] = (seen_before @ by_input[:, :n, None])[..., 0]
        by_rest[:, :carried] = by_input[:, :carried]
        by_rest[:, :n] -= (by_obs[:, None, :shown] @ seen_before)[:, 0]
        return by_obs, by_rest, by_input[:, carried:]

    def _points(self, rows: Array, u: Array) -> Array:
        return np.concatenate([rows[:, self._point], u], axis=1)
