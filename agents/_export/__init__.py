"""A policy as a file that runs without Python."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from clipenvs._atomic import write_bytes

from .._policy import Policy
from .to_c import c_source
from .to_onnx import onnx_model

_FORMATS = {".c": c_source, ".onnx": onnx_model}


def write(
    path: str | os.PathLike[str],
    policy: Policy,
    observation_names: Sequence[str] | None = None,
    action_names: Sequence[str] | None = None,
    usage: Iterable[str] = (),
) -> None:
    """Write `policy` atomically, in the format of the path's suffix. The rest only documents it."""
    path = Path(path)
    if (encoded := _FORMATS.get(path.suffix.lower())) is None:
        raise ValueError(f"a policy is exported as {' or '.join(_FORMATS)}, got the name {path}")
    if not (np.isfinite(policy.weights).all() and np.isfinite(policy.action_range).all()):
        raise ValueError("this policy cannot be exported: its weights are not all finite")
    sizes = policy.shape.sizes
    names = {
        "observation": _names("observation", observation_names, sizes[0]),
        "action": _names("action", action_names, sizes[-1]),
    }
    write_bytes(path, encoded(policy, names, usage))


def _names(kind: str, given: Sequence[str] | None, count: int) -> list[str]:
    if given is None:
        return [f"{kind} {index}" for index in range(count)]
    if len(given) != count:
        raise ValueError(f"expected {count} {kind} names, got {len(given)}")
    return [str(name) for name in given]
