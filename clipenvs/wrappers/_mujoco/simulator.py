"""Takes many single steps at once in MuJoCo's batched C code, and refuses any that went wrong."""

import copy
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np

from ..._checks import Array
from .instability import is_tame, unstable, warning_text
from .parameters import Place
from .points import Layout
from .tasks import Task

Kind = Literal["own", "rough", "converged"]
_CAPACITY = 256
_TIGHT_TOLERANCE = 1e-14
CONVERGED = {"iterations": 100, "ls_iterations": 50, "tolerance": 0}  # by Newton's method
CONTACT_FORCES = "cfrc_ext"  # no part of a step: Gymnasium works it out from what a step leaves
_CAPACITY_WITH_FORCES = 8  # each then has an MjData of its own, of 15 MB for Ant


def is_available() -> bool:
    """Whether MuJoCo is 3.17 or later."""
    return find_spec("mujoco.batch") is not None


class Simulator:
    """A copy of a task's model as it is now. Any threads end when it is dropped.

    Args:
        places: Where in the model the parameters of a point go.
        steps: The model's "own"; "rough" ones, which are only near those, but whose forward
            differences are cheap, or need no checking; or those of a "converged" solver.
        reads_forces: If not, the contact forces that a task reads are taken to be 0.
    """

    def __init__(
        self,
        task: Task,
        at: Layout,
        places: Sequence[Place],
        threads: int,
        steps: Kind = "own",
        reads_forces: bool = True,
    ) -> None:
        import mujoco
        from mujoco.batch import Batch

        model = _lean(task.env.model, "sensordata" in task.reads, steps)
        self._task, self._at, self._frame_skip = task, at, task.env.frame_skip
        self._has_forces = reads_forces and CONTACT_FORCES in task.reads
        self._capacity = _CAPACITY_WITH_FORCES if self._has_forces else _CAPACITY
        try:
            self._batch = batch = Batch(model, self._capacity, threads, self._has_forces)
        except ValueError as error:
            raise ValueError(
                f"this model keeps state outside MuJoCo's own state: {error}"
            ) from None
        self._data = mujoco.MjData(model) if self._has_forces else None
        self._ids = np.arange(self._capacity, dtype=np.int32)
        self._bound = {name: batch.bind(name) for name in task.reads if name != CONTACT_FORCES}
        self._parameters = [
            (batch.expand(place.field).reshape(self._capacity, -1), place.entries)
            for place in places
        ]
        self._loaded = np.full((self._capacity, len(places)), np.nan)
        # MuJoCo's order is the time, the joints, the warm start, the controls and the rest.
        time = slice(at.context.start, at.context.start + 1)
        parts = [time, at.joints, at.warm_start, at.action, slice(time.stop, at.context.stop)]
        cuts = np.cumsum([part.stop - part.start for part in parts[:-1]])
        self._views = list(zip(parts, np.split(batch.state, cuts, axis=1), strict=True))

    def step(self, points: Array) -> tuple[Array, Array]:
        """The points that these lead to, with the same actions, and the task's readings there."""
        return self._run(
            lambda ids: self._batch.step(ids, self._frame_skip, self._task.stage), points
        )

    def sense(self, points: Array) -> Array:
        """The readings at these points, for a task that reads its sensors after a step."""
        return self._run(lambda ids: self._batch.forward(ids, self._task.stage), points)[1]

    def _run(self, call: Callable[[Any], None], points: Array) -> tuple[Array, Array]:
        after, readings = points.copy(), []
        for first in range(0, len(points), self._capacity):
            some = slice(first, first + self._capacity)
            readings.append(self._run_once(call, points[some], after[some]))
        found = np.concatenate(readings)
        after[:, self._at.joints.stop : self._at.state.stop] = found[:, : self._task.memory]
        return after, found

    def _run_once(self, call: Callable[[Any], None], points: Array, after: Array) -> Array:
        from mujoco.batch import SimulationError

        batch, count, at = self._batch, len(points), self._at
        for part, view in self._views:
            view[:count] = points[:, part]
        try:
            if self._parameters:
                self._load(points[:, at.parameters])
            call(self._ids[:count])
        except SimulationError as error:
            point = points[error.ids[0]]
            reason = f"{batch.error(error.ids[0])}. "
            raise unstable(point[at.joints], point[at.action], reason) from None
        for part, view in self._views:
            after[:, part] = view[:count]
        ends, counters = after[:, at.joints], batch.warning[:count, :, 1]
        if counters.any() or not is_tame(ends.ravel()):
            row = np.argmax(counters.any(axis=1) | ~is_tame(ends))
            reason = warning_text(counters[row])
            batch.reset()
            raise unstable(points[row, at.joints], points[row, at.action], reason)
        fields = {name: values[:count].copy() for name, values in self._bound.items()}
        if self._has_forces:
            fields[CONTACT_FORCES] = np.array([self._contact_forces(i) for i in range(count)])
        elif CONTACT_FORCES in self._task.reads:
            fields[CONTACT_FORCES] = np.zeros((count, batch.model.nbody, 6))
        return self._task.sense(ends, fields)

    def _load(self, values: Array) -> None:
        changed = np.flatnonzero((values != self._loaded[: len(values)]).any(axis=1))
        if len(changed):
            for (field, entries), column in zip(self._parameters, values.T, strict=True):
                field[: len(values), entries] = column[:, None]
            self._loaded[changed] = np.nan  # until their constants have followed
            self._batch.set_const(self._ids[changed])
            self._loaded[changed] = values[changed]

    def _contact_forces(self, simulation: int) -> Array:
        import mujoco

        data = self._batch.get_data(simulation, self._data)
        mujoco.mj_rnePostConstraint(self._batch.model, data)
        return np.array(data.cfrc_ext)


def _lean(model: Any, needs_sensors: bool, steps: Kind) -> Any:
    """A copy that skips what no step needs."""
    import mujoco

    model = copy.copy(model)
    if not needs_sensors:
        model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_SENSOR)
        model.opt.enableflags &= ~int(mujoco.mjtEnableBit.mjENBL_ENERGY)
    if steps == "converged":
        model.opt.solver = mujoco.mjtSolver.mjSOL_NEWTON
        for name, value in CONVERGED.items():
            setattr(model.opt, name, value)
    elif steps == "rough" and model.opt.integrator != mujoco.mjtIntegrator.mjINT_RK4:
        # Within its tolerance the solver keeps its warm start, and feels no small perturbation.
        model.opt.tolerance = min(model.opt.tolerance, _TIGHT_TOLERANCE)
    elif steps == "rough":  # Euler's method works the forces out once, and not four times
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_EULER
        # RK4's damping is explicit too, and this spares a factorisation.
        model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_EULERDAMP)
        if model.ntree == 1:  # there are no islands to find
            model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_ISLAND)
    return model
