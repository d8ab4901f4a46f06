"""A task's steps, clipped or not, and their finite differences, for a batch of points at a time."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._checks import Array, Mask
from .._action_limits import ActionLimits
from .._differences import Differences, Indices, Roughness, Ruler, Scheme, differences
from .ends import Ends
from .parameters import Place
from .points import Layout
from .simulator import Kind, Simulator
from .solver_noise import cause_of_noise
from .tasks import Task

# The longer scales see through the small errors of a solver that stops at its tolerance.
CENTRAL = Scheme(1e-6, True, scales=(1, 16, 1 / 8, 128, 1 / 64, 1 / 512))
FORWARD = Scheme(1e-7, False, scales=tuple(10 * each for each in CENTRAL.scales))
ROUGH = FORWARD._replace(is_verified=False, steepest=1e4)

_ROUGHEST = 0.2  # how far Euler's step may miss the true one, beside that one's length
_JUST_INSIDE = 1 - 1e-9  # so that a reward that tests the boundary in its own way is still paid
_FORCE = 1e3  # the least size of an acceleration or a reading, beside a position's


class Steps(NamedTuple):
    after: Array  # the points that they lead to
    readings: Array
    reward: Array
    fraction: Array
    boundary: Array  # -1 if the episode goes on. An end on no boundary has the next index


class Cut(NamedTuple):
    """How last steps are treated."""

    ends: Ends
    clip: bool
    gamma: float


class Transition:
    """Holds a copy of the task's model as it is now.

    A step's outputs are the next state, the readings that are observed, the next warm start if it
    is asked for, and then the reward, the fraction and the boundary.

    Args:
        reads_forces: If not, a task's contact forces are 0, and so have no derivative.

    Attributes:
        probes: How many steps it has simulated for slopes.
    """

    def __init__(
        self,
        task: Task,
        at: Layout,
        places: Sequence[Place],
        limits: ActionLimits,
        cut: Cut | None,
        threads: int = 1,
        reads_forces: bool = True,
    ) -> None:
        self._task, self._at, self._limits, self._cut = task, at, limits, cut
        self._places, self._threads, self.probes = places, threads, 0
        self._reads_forces, self._has_warned = reads_forces, False

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(
            self._task, self._at, self._places, self._threads, "own", self._reads_forces
        )

    @cached_property
    def _rough(self) -> Simulator:
        return Simulator(
            self._task, self._at, self._places, self._threads, "rough", self._reads_forces
        )

    def saturated(self, points: Array) -> Array:
        first = self._at.action.start
        return np.concatenate(
            [points[:, :first], self._limits.saturated(points[:, first:])], axis=1
        )

    def whole_steps(self, points: Array) -> Steps:
        """The env's own. The actions must be inside their bounds."""
        after, readings = self.simulator.step(points)
        task, end = self._task, self._end(after, readings)
        bonus, terminated = task.outcome(end)
        reward = task.reward(points[:, self._at.state], points[:, self._at.action], end) + bonus
        self._check_reward(points, reward)
        return Steps(after, readings, reward, np.ones(len(points)), np.where(terminated, 0.0, -1.0))

    def steps(self, points: Array) -> Steps:
        """The same, each as far as any boundary that it meets."""
        whole = self.whole_steps(points)
        return self.cut_short(
            points, whole.after, whole.readings, whole.reward, whole.boundary >= 0
        )

    def cut_short(
        self, points: Array, after: Array, readings: Array, reward: Array, terminated: Mask
    ) -> Steps:
        """The env's own steps, each as far as any boundary that it meets. Works in place."""
        names = self._cut.ends.names if self._cut else ()
        boundary = np.where(terminated, float(len(names)), -1.0)
        steps = Steps(after, readings, reward, np.ones(len(points)), boundary)
        if self._cut is None or not names:
            return steps
        (ends, clip, gamma), at = self._cut, self._at
        end = self._end(after, readings)[:, : ends.size]
        if (is_inside := (ends.heights(end) > 0).all(axis=1)).all():
            return steps
        rows = np.flatnonzero(~is_inside)
        start, whole, end = points[rows, at.state], after[rows], end[rows]

        def along(lines: Indices, fractions: Array) -> Array:
            on_line = whole[lines]
            on_line[:, at.state] += (1 - fractions[:, None]) * (start[lines] - on_line[:, at.state])
            return self.sensed(on_line)

        inside, fraction, boundary[rows] = crossing = ends.first_crossing(along, len(rows))
        if clip:
            lines = np.arange(len(rows))
            last = ends.snapped(along(lines, fraction), crossing.boundary)
            if self._task.pays_for_the_state:
                u = points[rows, at.action]
                alive = self._task.reward(start, u, along(lines, _JUST_INSIDE * inside))
            else:
                unpaid = ends.survival_reward(end) - ends.terminal_reward(end, crossing.boundary)
                alive = reward[rows] + np.where(terminated[rows], unpaid, 0.0)
            prize = ends.terminal_reward(last, crossing.boundary)
            reward[rows] = fraction * alive + gamma**fraction * prize
            after[rows, at.state], steps.fraction[rows] = last[:, at.state], fraction
            self._check_reward(points, reward)
            if self._task.stage:
                readings[rows] = last[:, at.state.stop :]
        return steps

    def sensed(self, points: Array) -> Array:
        """What boundaries read at these points: the state, and then any sensors."""
        state = points[:, self._at.state]
        if not (self._task.stage and len(points)):
            return state
        return np.concatenate([state, self.simulator.sense(points)], axis=1)

    def outputs(self, steps: Steps, with_warm_start: bool = False) -> Array:
        at, first = self._at, steps.readings.shape[1] - self._task.observed_readings
        warm_start = [steps.after[:, at.warm_start]] * with_warm_start
        vectors = [steps.after[:, at.state], steps.readings[:, first:], *warm_start]
        return np.column_stack([*vectors, *steps[2:]])

    def slopes(
        self,
        points: Array,
        outputs: Array,
        scheme: Scheme,
        *,
        by_warm_start: bool = False,
        by_parameters: bool = False,
    ) -> Array:
        """By (step, input, output). The inputs are the state, the warm start if it is asked for,
        the action, and the parameters if they are. Actions may be past their bounds."""
        at, given = self._at, points[:, self._at.action]
        parts = [at.state, *[at.warm_start] * by_warm_start, at.action]
        inputs = np.r_[(*parts, *[at.parameters] * by_parameters)]
        points = np.concatenate([points[:, : at.action.start], self._limits.inside(given)], axis=1)
        ruler = self._ruler(points, outputs.shape[1])

        def steps(points: Array) -> Array:
            self.probes += len(points)
            return self.outputs(self.steps(points), by_warm_start)

        slopes, rows = (
            np.zeros((len(points), len(inputs), outputs.shape[1])),
            np.arange(len(points)),
        )
        if scheme == ROUGH:
            with suppress(ValueError):  # Euler's method may be unstable where RK4 is not
                rough, slopes, _ = differences(
                    self._rough_steps, points, ruler, ROUGH, inputs=inputs
                )
                rows = np.flatnonzero(self._are_unlike(points, rough, outputs))
        if len(rows):
            is_moved = (points[:, at.action] != self._limits.saturated(given))[rows].any()
            _, slopes[rows], roughness = differences(
                steps,
                points[rows],
                ruler,
                scheme,
                inputs=inputs,
                inert=np.r_[at.warm_start] if by_warm_start else None,
                centre=None if is_moved or not self._reads_forces else outputs[rows],
            )
            if roughness.any() and not self._has_warned:
                self._look_for_noise(points[roughness.argmax()], Roughness(roughness.max()))
        first = at.warm_start.stop if by_warm_start else at.state.stop
        slopes[:, first : first + given.shape[1]][self._limits.are_past(given)] = 0.0
        return slopes

    def _look_for_noise(self, point: Array, roughness: Roughness) -> None:
        at, inputs = self._at, np.r_[self._at.joints, self._at.action]

        def differences_by(kind: Kind) -> Differences:
            simulator = Simulator(self._task, at, self._places, 1, kind)
            return differences(
                lambda points: np.pad(simulator.step(points)[0][:, at.joints], [(0, 0), (0, 1)]),
                point[None],
                self._ruler(point[None], at.joints.stop + 1),
                CENTRAL,
                inputs=inputs,
            )

        if cause := cause_of_noise(self._task.env, at, point, roughness, differences_by):
            self._has_warned = True
            warnings.warn(
                f"a step is not smooth, and its derivatives are mostly noise. {cause}", stacklevel=2
            )

    def _rough_steps(self, points: Array) -> Array:
        """Outputs as if the episode went on."""
        self.probes += len(points)
        at, (after, readings) = self._at, self._rough.step(points)
        end, ones = self._end(after, readings), np.ones(len(points))
        reward = self._task.reward(points[:, at.state], points[:, at.action], end)
        self._check_reward(points, reward)
        return self.outputs(Steps(after, readings, reward, ones, -ones))

    def _are_unlike(self, points: Array, rough: Array, true: Array) -> Mask:
        own = self._at.joints
        miss = np.square(rough[:, own] - true[:, own]).sum(axis=1)
        length = np.square(true[:, own] - points[:, own]).sum(axis=1)
        return np.asarray((miss > _ROUGHEST**2 * length) | (true[:, -1] >= 0))

    def _ruler(self, points: Array, outputs: int) -> Ruler:
        at, ruler = self._at, Ruler.plain(points.shape[1], outputs)
        low, high = ruler.low[at.action], ruler.high[at.action] = self._limits.inner
        ruler.unit[at.action] = np.minimum((high - low) / 2, 1.0)
        ruler.output_unit[at.state.stop : -3] = _FORCE
        return ruler.with_parameters(at.parameters, points[:, at.parameters])

    def _end(self, after: Array, readings: Array) -> Array:
        return np.concatenate([after[:, self._at.joints], readings], axis=1)

    def _check_reward(self, points: Array, reward: Array) -> None:
        if not np.isfinite(reward).all():
            point = points[np.isfinite(reward).argmin()]
            raise ValueError(
                "the reward is NaN or infinite in or beside the step from the state "
                f"{point[self._at.state].tolist()} with action {point[self._at.action].tolist()}"
            )
