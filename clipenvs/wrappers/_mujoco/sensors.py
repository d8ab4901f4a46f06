"""A user's NumPy functions of a MuJoCo state and its sensors, traced to serve whole batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ... import _checks as checks
from ..._checks import Array
from ..._compiler.graph import Program, variables
from ..._compiler.to_python import to_python
from ..._compiler.tracing.trace import Traced, trace
from ..._compiler.tracing.ufuncs import UntraceableError
from ..._dynamics.parameters import takes_parameters
from ..._dynamics.physics import reads
from .._portable import Portable

FEW_ROWS = 24  # for which plain Python is quicker than NumPy
_VELOCITY_STAGE, _ACCELERATION_STAGE = 2, 3  # mjtStage


class Function:
    """A traced function from rows of `size` numbers to one number each."""

    def __init__(self, traced: Traced, size: int) -> None:
        self.traced, self.size = traced, size

    def __call__(self, rows: Array) -> Array:
        if len(rows) > FEW_ROWS:
            return np.asarray(self.traced.on_rows(rows)[0], np.float64)
        return np.array([self._in_python(*row)[0] for row in rows.tolist()], np.float64)

    @cached_property
    def _in_python(self) -> Callable[..., Sequence[Any]]:
        x = variables(self.size)
        return to_python(Program(x, self.traced(x)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.traced, self.size)


class Sensors:
    """Some of a model's sensors. Their readings follow the state, in the order of `names`.

    Attributes:
        entries: Where those readings are in `sensordata`.
        stage: How far MuJoCo must compute to give them.
    """

    def __init__(self, model: Any, names: Sequence[str] = ()) -> None:
        self._parts: dict[str, slice] = {}
        self.entries: list[int] = []
        self._feel_action: list[bool] = []
        for name in names:
            sensor = model.sensor(name)
            first, size = int(sensor.adr[0]), int(sensor.dim[0])
            self._parts[name] = slice(len(self.entries), len(self.entries) + size)
            self.entries += range(first, first + size)
            self._feel_action += [bool(sensor.needstage[0] == _ACCELERATION_STAGE)] * size
        self.stage = (
            _ACCELERATION_STAGE if any(self._feel_action) else _VELOCITY_STAGE * bool(names)
        )

    @classmethod
    def read_by(cls, model: Any, functions: Sequence[tuple[str, Any, Sequence[int]]]) -> "Sensors":
        """Those that any of these functions asks for. Each comes as the arguments of `trace`."""
        import mujoco

        names = [name for i in range(model.nsensor) if (name := model.sensor(i).name)]
        every, asked = cls(model, names), set[str]()
        for name, function, sizes in functions:
            if _takes_sensors(function, len(sizes)):
                every.trace(name, function, sizes, asked)
        if asked and model.opt.disableflags & mujoco.mjtDisableBit.mjDSBL_SENSOR:
            raise ValueError('the model has <flag sensor="disable"/>, so its sensors all read 0')
        for name in asked:
            if model.sensor(name).type[0] == mujoco.mjtSensor.mjSENS_CLOCK:
                raise ValueError(
                    f"sensor {name!r} is a clock, and the time is no part of the state"
                )
        return cls(model, [name for name in names if name in asked])

    def trace(
        self, name: str, function: Any, sizes: Sequence[int], asked: set[str] | None = None
    ) -> Function:
        """`function(x, *others)`, or with `s` as one more argument, or a plain number, as a
        function of x, the readings and the others."""
        n, takes_them = sizes[0], _takes_sensors(function, len(sizes))

        def extended(z: Any, *others: Any) -> Any:
            s = [_Readings(self._parts, z[n:], set() if asked is None else asked)] * takes_them
            return function(z[:n], *others, *s) if callable(function) else function

        widths = [n + len(self.entries), *sizes[1:]]
        return Function(trace(name, extended, widths, 1), sum(widths))

    def depends_on_action(self, height: Function) -> bool:
        """Whether this function of the state reads a force or an acceleration."""
        read = reads(height.traced, height.size)[height.size - len(self.entries) :]
        return bool(np.any(np.logical_and(read, self._feel_action)))


def _takes_sensors(function: Any, others: int) -> bool:
    plain = function.function if isinstance(function, Portable) else function
    return callable(plain) and takes_parameters(plain, others)


class _Readings(Mapping[str, Any]):
    """The `s` that a user's function is given."""

    def __init__(self, parts: Mapping[str, slice], values: Any, asked: set[str]) -> None:
        self._parts, self._values, self._asked = parts, values, asked

    def __getitem__(self, name: str) -> Any:
        if not self._parts:
            raise UntraceableError(f"unknown sensor {name!r}: give the model a named <sensor>")
        checks.known_names("sensor", [name], self._parts, UntraceableError)
        self._asked.add(name)
        return self._values[self._parts[name]]

    def __contains__(self, name: object) -> bool:
        return name in self._parts

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)
