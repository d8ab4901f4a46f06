"""Where the episodes of a user's MuJoCo model begin. Importing this imports MuJoCo."""

from typing import Any

import mujoco
import numpy as np

from ... import _checks as checks
from ..._checks import Array
from ..._dynamics.arguments import start_box
from ..._dynamics.parameters import takes_parameters
from .._portable import portable

_USUAL_NOISE = 0.01


class Start:
    """The `start` of `from_mjcf`: None, a keyframe's name, a state, a box or a function."""

    def __init__(self, model: Any, given: Any) -> None:
        self._size = model.nq + model.nv + model.na
        self._keyframe, self._function, self._box = -1, None, None
        if callable(given):
            self._function = portable("start", given)
        elif isinstance(given, str):
            names = [model.key(i).name for i in range(model.nkey)]
            if not any(names):
                raise ValueError(
                    f"start={given!r} names a keyframe, and the model has no named <key>"
                )
            checks.known_names("keyframe", [given], [name for name in names if name], ValueError)
            self._keyframe = names.index(given)
        elif given is not None:
            shape = checks.numbers("start", given).shape
            if len(shape) < 2:
                given = checks.shaped("start", given, (self._size,))
            self._box = np.array(start_box(given, self._size))
        self._is_random = callable(given) or (
            self._box is not None and np.ptp(self._box, axis=0).any()
        )
        self.usual_noise = 0.0 if self._is_random else _USUAL_NOISE

    def put(self, model: Any, data: Any, rng: np.random.Generator, noise: float) -> None:
        """Draw one, into `data` that has just been reset."""
        if self._keyframe >= 0:
            mujoco.mj_resetDataKeyframe(model, data, self._keyframe)
        elif (state := self._drawn(rng)) is not None:
            data.qpos, data.qvel, data.act = np.split(state, [model.nq, model.nq + model.nv])
        shift, push = rng.uniform(-noise, noise, (2, model.nv))
        mujoco.mj_integratePos(model, data.qpos, shift, 1.0)
        data.qvel += push
        mujoco.mj_forward(model, data)

    def _drawn(self, rng: np.random.Generator) -> Array | None:
        if self._box is not None:
            return np.asarray(rng.uniform(*self._box) if self._is_random else self._box[0])
        if self._function is None:
            return None
        if takes_parameters(self._function.function, 1):
            return checks.shaped("start(rng, 1)", self._function(rng, 1), (1, self._size)).ravel()
        return checks.shaped("start(rng)", self._function(rng), (self._size,))
