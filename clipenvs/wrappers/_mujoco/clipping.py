"""Clipping for a MuJoCo env whose task is known."""

from typing import Any

import numpy as np

from ..._checks import Array, Mask
from ..._compiler.graph import variables
from ..._compiler.tracing.trace import flattened
from .._differences import Ruler, differences
from .._ending import Clipping, Ending, LastStep
from .._event_functions import EventFunctions
from .ends import Ends
from .learning import Simulation
from .observation import Observation
from .transition import CENTRAL, Cut


class MujocoClipping(Clipping):
    """Of a `MujocoModel`, with derivatives by the observation that is `seen`."""

    def __init__(self, env: Any, ending: Ending, clip: bool, seen: Observation) -> None:
        super().__init__(env, ending)
        self.cut, self.seen = Cut(Ends(ending, env._task.sensors, env._n), clip, env.gamma), seen

    def are_inside(self, states: Array) -> Mask:
        return np.asarray(~self._barred(states).any(axis=1))

    def check_start(self, name: str, state: Array) -> None:
        for index in np.flatnonzero(self._barred(state[None]))[:1]:
            raise ValueError(
                f"{name} {state.tolist()} is on or past the boundary {self.names[index]!r} "
                "(inside is > 0): an episode must start inside it"
            )

    def _barred(self, states: Array) -> Mask:
        env, ends = self.env, self.cut.ends
        if not self.names:
            return np.zeros((len(states), 0), bool)
        reads_sensors = ends.size > env._n
        if reads_sensors and env._is_running and np.array_equal(states, env.state[None]):
            states = np.append(states, env._readings())[None]
        elif reads_sensors:
            points = env._points_at(states, np.zeros((len(states), env._m)))
            states = env._transition().sensed(points)
        return np.asarray(~(ends.heights(states) > 0) & ends.bars_starts)

    def last_step(self, end: Array, reward: float, terminated: bool) -> LastStep | None:
        env, ends = self.env, self.cut.ends
        readings = env._last_readings[None]
        if (ends.heights(np.append(end, readings)[None, : ends.size]) > 0).all():
            return None
        u = env._limits.saturated(env._taken.action)
        point, after = (np.append(each, u)[None] for each in (env._taken.hidden, env._hidden()))
        steps = env._transition(self.cut).cut_short(
            point, after, readings.copy(), np.array([reward]), np.array([terminated])
        )
        state, boundary = steps.after[0, env._at.state], int(steps.boundary[0])
        return LastStep(state, float(steps.reward[0]), float(steps.fraction[0]), boundary)

    def packed(self, x: Array, u: Array, is_last: bool, by_parameters: bool) -> Array:
        return np.asarray(self.env._observed(x, u, is_last, by_parameters, self.cut, self.seen))

    def simulation(self, clipped: Any) -> Simulation:
        return Simulation(clipped)

    def row(self, obs: Array) -> Array:
        sensors = self.env._readings()[: self.cut.ends.size - self.env._n]
        return np.concatenate([obs, self.env._hidden(), sensors])

    def event_functions(self) -> EventFunctions:
        ends, at, first = self.cut.ends, self.env._at, self.seen.size
        sensors = at.context.stop + np.arange(ends.size - at.state.stop)
        z = variables(ends.size)
        costs = [flattened(z, [-prize.traced(z)[0]]) for prize in ends.prizes]
        heights, columns = [each.traced for each in ends.each], first + np.r_[at.state, sensors]
        return EventFunctions(heights, costs, columns, self._by_observation)

    def _by_observation(self, rows: Array, slopes: Array) -> Array:
        """From slopes by the state and the sensors. A row has no action, so they feel none."""
        at, n = self.env._at, self.env._n
        hidden, by_state = rows[:, self.seen.size :][:, : at.context.stop], slopes[:, :n]
        if slopes[:, n:].any():
            simulator = self.env._transition().simulator
            of_sensors = differences(
                lambda points: np.pad(simulator.sense(points), [(0, 0), (0, 1)]),
                np.pad(hidden, [(0, 0), (0, self.env._m)]),
                Ruler.plain(at.action.stop, slopes.shape[1] - n + 1),
                CENTRAL,
                inputs=np.arange(n),
            ).slopes
            by_state = by_state + (of_sensors[..., :-1] @ slopes[:, n:, None])[..., 0]
        return self.seen.by_observation(hidden[:, :n], by_state[:, None])[:, 0]
