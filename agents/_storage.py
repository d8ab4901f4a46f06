"""The saved agent: an .npz of plain arrays and one JSON header, with no pickle."""

import io
import json
import os
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipenvs import _checks as checks
from clipenvs._atomic import write_bytes
from clipenvs._checks import Array

from ._archive import read_arrays
from ._identity import Identity
from ._learner import LEARNERS
from ._named_env import check_recipe
from ._settings import Settings
from ._training.attempts import (
    ACTOR_UPDATES,
    CRITIC_UPDATES,
    IS_POLISHING,
    MILESTONE,
    STATUS_SIZE,
    VECTORS,
    Attempts,
)
from ._training.beginning import pair_count
from ._training.frames import SPREAD, plain_frame
from ._training.optimiser import SQUARES
from ._training.progress import Progress

FORMAT_VERSION = 2

_PLAIN_FIELDS = ("learner", "seed", "obs_size", "obs_scale", "env_id", "env_keywords")
_OF_SOME_LEARNERS = (
    *("critic_hidden", "critic_products", "critic_learning_rate", "critic_scale"),
    *("bootstrap", "lam", "gradient_weight"),
)


def write(
    path: str | os.PathLike[str], identity: Identity, settings: Settings, progress: Progress
) -> None:
    header = {name: getattr(identity, name) for name in _PLAIN_FIELDS}
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "header": json.dumps(header | {"angles": identity.angles, "settings": asdict(settings)}),
        "action_range": identity.action_range,
        **progress.attempts._asdict(),
        "parameters": np.vstack([np.asarray(progress.policy), *progress.attempts.parameters]),
        **(progress.carried._asdict() if progress.carried else {}),
        "surveyed": progress.surveyed,
        "counters": progress.counters,
        "history": progress.history,
        "starts": np.empty(0) if identity.starts is None else identity.starts,
    }
    contents = io.BytesIO()
    np.savez(contents, **arrays)
    write_bytes(Path(path), contents.getvalue())


def read(path: str | os.PathLike[str]) -> tuple[Identity, Settings, Progress]:
    try:
        arrays = read_arrays(Path(path))
        version = checks.whole("format_version", arrays["format_version"][()])
        if version <= FORMAT_VERSION:
            return _decode(arrays, version)
    except KeyError as error:
        raise damaged(path, f"it has no {error}") from error
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise damaged(path, str(error)) from error
    raise ValueError(
        f"{path} has format version {version}, and this clipenvs reads up to version "
        f"{FORMAT_VERSION}. Upgrade clipenvs to open it"
    )


def damaged(path: str | os.PathLike[str], cause: str) -> ValueError:
    # The cause may quote the file, which must not fill the terminal or send it commands.
    cause = "".join(letter if letter.isprintable() else " " for letter in cause[:300])
    return ValueError(f"{path} is damaged, or is not a saved agent: {cause}")


def _decode(arrays: dict[str, Any], version: int) -> tuple[Identity, Settings, Progress]:
    header = json.loads(str(arrays["header"]))
    checks.choice("the learner", header["learner"], LEARNERS)
    kind, values = LEARNERS[header["learner"]].settings, header["settings"]
    settings = kind(**(_settings_of_format_1(kind, values) if version == 1 else values))
    identity = _identity(arrays, header, settings, version)
    size = identity.weight_count(settings)
    if arrays["parameters"].shape[1:] != (size,):
        raise ValueError("its weights do not fit its layer sizes")
    if version == 1:
        arrays = _arrays_of_format_1(arrays, identity.obs_size, size)
    carried = settings.carried(arrays, identity.obs_size, len(identity.angles))
    progress = _progress(arrays, settings, identity.obs_size, size)
    return identity, settings, replace(progress, carried=carried)


def _settings_of_format_1(kind: type[Settings], values: Any) -> dict[str, Any]:
    """It held every learner's settings."""
    others = set(_OF_SOME_LEARNERS) - {each.name for each in fields(kind)}
    own = {name: value for name, value in dict(values).items() if name not in others}
    return own | {"is_as_released": True}


def _arrays_of_format_1(arrays: dict[str, Any], n: int, size: int) -> dict[str, Any]:
    parameters = checks.shaped("parameters", arrays["parameters"], (3, size))
    counters, attempts = _counters(arrays["counters"], 4), Attempts.bare(parameters[:1])
    attempts.status[0, [ACTOR_UPDATES, CRITIC_UPDATES]] = counters[2:]
    return (arrays | attempts._asdict()) | {
        "parameters": np.vstack([parameters[0], parameters]),
        "counters": counters[:2],
        "surveyed": plain_frame(n),
    }


def _identity(arrays: dict[str, Any], header: Any, settings: Settings, version: int) -> Identity:
    checks.whole("the seed", header["seed"], at_least=0)
    n = checks.whole("the observation size", header["obs_size"])
    if header["obs_scale"] is not None:
        checks.shaped("the observation's scale", header["obs_scale"], (n,))
    check_recipe(header["env_id"], header["env_keywords"])
    m, starts = arrays["action_range"].size // 2, None
    action_range = _table(arrays, "action_range", 2, m)
    if not m or (action_range[1] < 0).any():
        raise ValueError("action_range must have a centre and a radius for each action")
    angles = [False] * m if version == 1 else header["angles"]
    if len(angles) != m:
        raise ValueError("it must say of each action whether it is an angle")
    if arrays["starts"].size:
        starts = _table(arrays, "starts", settings.batch_size, n)
    return Identity(
        **{name: header[name] for name in _PLAIN_FIELDS},
        action_range=action_range,
        angles=tuple(checks.flag("each of the angles", each) for each in angles),
        starts=starts,
    )


def _progress(arrays: dict[str, Any], settings: Settings, n: int, size: int) -> Progress:
    """The compiled loop checks no index, so every shape and count must be as an agent leaves it."""
    count, surveyed = settings.attempts, _table(arrays, "surveyed", 2, n)
    parameters = _table(arrays, "parameters", 1 + 3 * count, size)
    attempts = Attempts.bare(parameters[:1])._replace(
        parameters=parameters[1:].reshape(count, 3, size),
        status=_table(arrays, "status", count + (not settings.is_plain), STATUS_SIZE),
    )
    if not settings.is_plain:
        memory = pair_count(size) if arrays["pairs"].size else 0
        attempts = attempts._replace(
            vectors=_table(arrays, "vectors", count + 1, len(VECTORS), size),
            frames=_table(arrays, "frames", count + 1, 2, n),
            pairs=_table(arrays, "pairs", count, memory, 2, size),
        )
    if (attempts.parameters[:, SQUARES] < 0).any():
        raise ValueError("Adam's average of squares is negative")
    if any((frame[SPREAD] <= 0).any() for frame in (surveyed, *attempts.frames)):
        raise ValueError("the spread of an observation must be above 0")
    tallies = np.delete(attempts.status[:, IS_POLISHING:], MILESTONE - IS_POLISHING, axis=1)
    if not ((tallies >= 0) & (tallies <= 2**62)).all() or (
        attempts.status[:, IS_POLISHING].any() and not attempts.pairs.size
    ):
        raise ValueError("no attempt has such a status")
    counters = _counters(arrays["counters"], 2)
    history = checks.numbers("history", arrays["history"])
    shape = (int(counters[0]), len(settings.history_names))
    if history.shape != shape:
        raise ValueError(f"history must have shape {shape}, got shape {history.shape}")
    return Progress(attempts, surveyed, counters, np.ascontiguousarray(history), parameters[0])


def _table(arrays: dict[str, Any], name: str, *shape: int) -> Array:
    return np.ascontiguousarray(checks.shaped(name, arrays[name], shape))


def _counters(array: Any, size: int) -> NDArray[np.int64]:
    checks.shaped("counters", array, (size,))
    for count in array.tolist():
        checks.whole("each of the counters", count, at_least=0, at_most=2**62)
    return np.asarray(array, np.int64)
