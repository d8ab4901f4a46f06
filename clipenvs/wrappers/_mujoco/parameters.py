"""Numbers of an MjModel as an env's parameters, named by paths such as "body/torso/mass"."""

import copy
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ... import _checks as checks
from ..._checks import Array
from ..._dynamics.parameters import ranges_of
from .._parameters import Parameters

_KINDS = ("body", "joint", "geom", "site", "actuator", "tendon", "equality", "pair")
_PATH = re.compile(r"(?:opt|(\w+)/(.+?))/([A-Za-z_]\w*)(?:/(\d+)|\[(\d+)\])?")
# As in MJCF, one number for these is the first.
_LED_BY_ONE = ("friction", "gear", "gainprm", "dynprm", "size")
_FIXED = {"timestep": "sets the length of a step", "ctrlrange": "sets the action space"}
_NOT_NEGATIVE = ("friction", "frictionloss", "damping", "armature", "density", "viscosity")
_POSITIVE = ("mass", "inertia", "size")


class Place(NamedTuple):
    field: str  # as `mujoco.batch` names it
    entries: list[int]  # of that field, flattened

    def read(self, model: Any) -> float:
        return float(np.ravel(getattr(*self._owner(model)))[self.entries[0]])

    def write(self, model: Any, value: float) -> None:
        owner, name = self._owner(model)
        if isinstance(getattr(owner, name), np.ndarray):
            getattr(owner, name).flat[self.entries] = value
        else:
            setattr(owner, name, value)

    def _owner(self, model: Any) -> tuple[Any, str]:
        name = self.field.removeprefix("opt.")
        return model if name == self.field else model.opt, name


class ModelParameters(Parameters):
    """They live in the env's MjModel, and the constants that MuJoCo derives follow them."""

    def __init__(self, env: Any, given: Mapping[str, Any]) -> None:
        super().__init__(env, given)
        self.places = [_place(env.model, name) for name in self.ranges]
        taken = [(place.field, entry) for place in self.places for entry in place.entries]
        if len(set(taken)) < len(taken):
            raise ValueError(f"two of the parameters {list(self.ranges)} name the same number")
        for values in ranges_of(self.ranges) if self.places else ():
            self._check_they_hold(copy.copy(env.model), values)

    def _check_name(self, env: Any, name: str) -> None:
        _place(env.model, name)

    def check_values(self, name: str, values: Any) -> None:
        attribute, least = _parts(name)[2], np.min(values)
        if (attribute in _POSITIVE and least <= 0) or (attribute in _NOT_NEGATIVE and least < 0):
            limit = "above 0" if attribute in _POSITIVE else "at least 0"
            raise ValueError(f"parameter {name!r} must be {limit}, got {least:g}")

    def read(self, env: Any) -> Array:
        return np.array([place.read(env.model) for place in self.places])

    def write(self, env: Any, values: Array) -> None:
        import mujoco

        if self.places:
            model, data, whole = env.model, env.data, mujoco.mjtState.mjSTATE_INTEGRATION
            state = np.empty(mujoco.mj_stateSize(model, whole))
            mujoco.mj_getState(model, data, state, whole)
            self._write(model, data, values)
            mujoco.mj_setState(model, data, state, whole)
            mujoco.mj_forward(model, data)

    def _write(self, model: Any, scratch: Any, values: Array) -> None:
        import mujoco

        for place, value in zip(self.places, values, strict=True):
            place.write(model, value)
        mujoco.mj_setConst(model, scratch)

    def _check_they_hold(self, model: Any, values: Array) -> None:
        import mujoco

        try:
            self._write(model, mujoco.MjData(model), values)
        except mujoco.FatalError as error:
            raise ValueError(f"MuJoCo cannot vary {list(self.ranges)}: {error}") from None
        for name, place, value in zip(self.ranges, self.places, values, strict=True):
            if place.read(model) != value:
                raise ValueError(f"parameter {name!r} is a number that MuJoCo derives from others")


def _parts(path: str) -> tuple[str | None, str, str, str | None]:
    if (match := _PATH.fullmatch(path)) is None:
        raise ValueError(
            f"parameter {path!r} must be a path into the MuJoCo model, such as 'body/torso/mass', "
            "'geom/floor/friction' or 'opt/gravity/2'"
        )
    return match[1], match[2], match[3], match[4] or match[5]


def _place(model: Any, path: str) -> Place:
    from mujoco.batch import MODEL_FIELDS

    kind, name, attribute, index = _parts(path)
    owner = model.opt if kind is None else _element(model, kind, name, path)
    values = {each: getattr(owner, each) for each in dir(owner) if each[0] != "_"}
    real = [each for each, value in values.items() if np.asarray(value).dtype == np.float64]
    checks.known_names(f"number in parameter {path!r}:", [attribute], real, ValueError)
    if attribute in _FIXED:
        raise ValueError(f"parameter {path!r} {_FIXED[attribute]}, so it cannot vary")
    view = np.ravel(values[attribute])
    if kind is None:
        field, first = f"opt.{attribute}", 0
    else:  # a named element's attribute is a view into one of the model's arrays
        arrays = {each: getattr(model, each, None) for each in MODEL_FIELDS}
        field = next(k for k, array in arrays.items() if np.may_share_memory(view, array))
        first = (view.ctypes.data - getattr(model, field).ctypes.data) // view.itemsize
    if index is not None and int(index) < view.size:
        return Place(field, [first + int(index)])
    if index is None and field.startswith("dof_") and getattr(model, field).ndim == 1:
        return Place(field, list(range(first, first + view.size)))  # each axis of the joint
    if index is None and (view.size == 1 or attribute in _LED_BY_ONE):
        return Place(field, [first])
    raise ValueError(
        f"parameter {path!r} must name one of the {view.size} numbers of {attribute}: end it in "
        f"{attribute}/0 to {attribute}/{view.size - 1}"
    )


def _element(model: Any, kind: str, name: str, path: str) -> Any:
    checks.known_names(f"kind in parameter {path!r}:", [kind], _KINDS, ValueError)
    try:
        return getattr(model, kind)(name)
    except KeyError as error:
        raise ValueError(f"parameter {path!r} names no {kind}. {error.args[0]}") from None
