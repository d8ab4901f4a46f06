"""A task's steps and their finite differences, for a batch at a time."""

from contextlib import suppress
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._checks import Array, Mask
from .coordinates import idle_positions, quaternions, tangents
from .simulator import Simulator, lean
from .tasks import Task

Scheme = Literal["central", "forward", "rough"]

_PROBE, _CENTRAL = 1e-7, 1e-6  # relative to a coordinate, if that is above 1
_LEAP = 1e4  # a steeper slope is taken for a jump, as where a probe alone makes a contact
_SOLVER_TOLERANCE = 1e-14
_ROUGHEST = 0.2  # how far Euler's step may miss the true one, beside that one's length


class Steps(NamedTuple):
    """The env's own, unclipped."""

    end: Array  # the next state, and then the task's other readings
    reward: Array
    terminated: Mask


class Prober:
    """Holds a copy of the task's model as it is now.

    Args:
        scheme: "central" differences, or "forward" ones with half the probes. "rough" ones are
            forward differences of Euler steps in place of RK4's, which work the forces out once
            and not four times. The steps themselves are always the env's own.
    """

    def __init__(self, task: Task, scheme: Scheme, threads: int = 1) -> None:
        import mujoco

        env = task.env
        self._task, self._threads, self._model = task, threads, lean(env.model)
        self._simulator = Simulator(self._model, env.frame_skip, task.reads, threads)
        is_rk4 = env.model.opt.integrator == mujoco.mjtIntegrator.mjINT_RK4
        self._scheme = "forward" if scheme == "rough" and not is_rk4 else scheme
        self._simulated = env.model.nq + env.model.nv + env.model.na
        self._low, self._high = env.action_space.low, env.action_space.high
        self.count = 0  # of the env steps that have been simulated for slopes

    def steps(self, x: Array, u: Array, warm_starts: Array) -> tuple[Steps, Array]:
        """With the solver's next warm starts. The actions must be inside their bounds."""
        task = self._task
        end, warm_starts = self._ends(self._simulator, x, u, warm_starts)
        is_healthy = task.is_healthy(end)
        reward = task.reward(x, u, end) + task.survival_reward * is_healthy
        _check_reward(reward[:, None], x, u)
        return Steps(end, reward, ~is_healthy & task.ends_when_unhealthy), warm_starts

    def slopes(self, x: Array, u: Array, warm_starts: Array, end: Array) -> tuple[Array, Array]:
        """Of `end`, by (step, input, output), and of the reward. The inputs are x and then u."""
        points = np.concatenate([x, u], axis=1)
        directions = self._directions(points)
        along = self._best_along(points, directions, warm_starts, end)
        of_end = directions.transpose(0, 2, 1) @ along
        for position in self._idle:
            of_end[:, position, position] = 1.0

        # The reward needs no simulator: it is differenced along the ends that these slopes give.
        n, nudges = x.shape[1], self._nudges
        moved = points[:, None] + nudges
        rewards = self._task.reward(moved[..., :n], moved[..., n:], end[:, None] + nudges @ of_end)
        _check_reward(rewards, x, u)
        return of_end, (rewards[:, :-1] - rewards[:, -1:]) / _PROBE

    def _best_along(
        self, points: Array, directions: Array, warm_starts: Array, end: Array
    ) -> Array:
        """A step that Euler's method does not follow well gets exact slopes in any scheme."""
        if self._scheme == "central":
            given = self._precise, points, directions, warm_starts
            return (self._along(*given, _CENTRAL)[0] + self._along(*given, -_CENTRAL)[0]) / 2
        if self._scheme == "rough":
            with suppress(ValueError):  # Euler's method may be unstable where RK4 is not
                slopes, centre = self._along(self._euler, points, directions, warm_starts)
                own = slice(self._simulated)
                miss = np.square(centre[:, own] - end[:, own]).sum(axis=1)
                far = miss > _ROUGHEST**2 * np.square(end[:, own] - points[:, own]).sum(axis=1)
                if far.any():
                    again = points[far], directions[far], warm_starts[far]
                    slopes[far] = self._along(self._precise, *again)[0]
                return slopes
        return self._along(self._precise, points, directions, warm_starts)[0]

    def _along(
        self,
        simulator: Simulator,
        points: Array,
        directions: Array,
        warm_starts: Array,
        length: float = _PROBE,
    ) -> tuple[Array, Array]:
        """The slopes of the ends along each direction, and the ends. A probe that jumps gives way
        to its mirror image."""
        (count, probes, width), m = directions.shape, len(self._high)

        def probe(moved: Array, warm_starts: Array) -> Array:
            self.count += len(moved)
            return self._ends(simulator, moved[:, :-m], moved[:, -m:], warm_starts)[0]

        h = length * np.maximum(np.abs(directions @ points[..., None]), 1.0)
        pushed = points[:, -m:] + h[:, -m:, 0]
        h[:, -m:][(pushed < self._low) | (pushed > self._high)] *= -1
        moved = np.concatenate([points[:, None] + h * directions, points[:, None]], axis=1)
        ends = probe(moved.reshape(-1, width), warm_starts.repeat(probes + 1, axis=0))
        ends = ends.reshape(count, probes + 1, -1)
        centre = ends[:, -1]
        slopes = (ends[:, :-1] - centre[:, None]) / h

        if (sizes := np.abs(slopes[..., : self._simulated])).max() > _LEAP:
            steepness = sizes.max(axis=2)
            rows, columns = leaps = np.nonzero(steepness > _LEAP)
            mirrored = probe(points[rows] - h[leaps] * directions[leaps], warm_starts[rows])
            other = (centre[rows] - mirrored) / h[leaps]
            is_gentler = np.abs(other[:, : self._simulated]).max(axis=1) < steepness[leaps]
            slopes[rows[is_gentler], columns[is_gentler]] = other[is_gentler]
        return slopes, centre

    def _directions(self, points: Array) -> Array:
        """Unit vectors by (step, probe, input). A quaternion has three, in its tangent space."""
        directions = self._axes[None].repeat(len(points), axis=0)
        for first in self._quaternions:
            row, own = self._probed.index(first), slice(first, first + 4)
            directions[:, row : row + 3, own] = tangents(points[:, own])
        return directions

    def _ends(
        self, simulator: Simulator, x: Array, u: Array, warm_starts: Array
    ) -> tuple[Array, Array]:
        state, warm_starts, fields = simulator.step(x[:, : self._simulated], u, warm_starts)
        return np.concatenate([state, self._task.sense(state, fields)], axis=1), warm_starts

    @cached_property
    def _precise(self) -> Simulator:
        """A solver that stops early leaves an error, which a difference would magnify."""
        return self._simulator_with(tolerance=min(self._model.opt.tolerance, _SOLVER_TOLERANCE))

    @cached_property
    def _euler(self) -> Simulator:
        import mujoco

        return self._simulator_with(integrator=mujoco.mjtIntegrator.mjINT_EULER)

    def _simulator_with(self, **options: Any) -> Simulator:
        model = lean(self._model)
        for name, value in options.items():
            setattr(model.opt, name, value)
        return Simulator(model, self._task.env.frame_skip, self._task.reads, self._threads)

    @cached_property
    def _idle(self) -> list[int]:
        return idle_positions(self._model)

    @cached_property
    def _quaternions(self) -> list[int]:
        return quaternions(self._model)

    @cached_property
    def _nudges(self) -> Array:
        """One of each input, and then none."""
        width = self._axes.shape[1]
        return _PROBE * np.eye(width + 1, width)

    @cached_property
    def _axes(self) -> Array:
        return np.eye(self._probed[-1] + 1)[self._probed]

    @cached_property
    def _probed(self) -> list[int]:
        skipped = {*self._idle, *(first + 3 for first in self._quaternions)}
        first_action = self._simulated + self._task.memory
        actions = range(first_action, first_action + len(self._high))
        return [*(i for i in range(self._simulated) if i not in skipped), *actions]


def _check_reward(rewards: Array, x: Array, u: Array) -> None:
    if not np.isfinite(rewards).all():
        row = np.isfinite(rewards).all(axis=1).argmin()
        raise ValueError(
            f"the reward is NaN or infinite in or beside the step from the state {x[row].tolist()} "
            f"with action {u[row].tolist()}"
        )
