"""The saved agent: an .npz of plain arrays and one JSON header, with no pickle."""

import io
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from clipenvs import _checks as checks
from clipenvs._atomic import write_bytes
from clipenvs._checks import Array

from ._archive import read_arrays
from ._named_env import check_recipe
from ._settings import KEYWORDS, Settings
from ._training.loop import HISTORY
from ._training.progress import Progress

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Identity:
    """What is fixed when an agent is made."""

    learner: str
    seed: int
    obs_size: int
    obs_scale: list[float] | None
    action_range: Array  # the centre and the radius of the action Box
    starts: Array | None
    env_id: str | None
    env_keywords: dict[str, Any] | None  # None if gym.make alone cannot remake the env


_PLAIN_FIELDS = ("learner", "seed", "obs_size", "obs_scale", "env_id", "env_keywords")


def write(
    path: str | os.PathLike[str], identity: Identity, settings: Settings, progress: Progress
) -> None:
    header = {name: getattr(identity, name) for name in _PLAIN_FIELDS}
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "header": json.dumps(header | {"settings": asdict(settings)}),
        "action_range": identity.action_range,
        "parameters": progress.parameters,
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
            return _decode(arrays)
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


def _decode(arrays: dict[str, Any]) -> tuple[Identity, Settings, Progress]:
    header = json.loads(str(arrays["header"]))
    checks.choice("the learner", header["learner"], KEYWORDS)
    checks.whole("the seed", header["seed"], at_least=0)
    checks.whole("the observation size", header["obs_size"])
    if header["obs_scale"] is not None:
        checks.shaped("the observation's scale", header["obs_scale"], (header["obs_size"],))
    check_recipe(header["env_id"], header["env_keywords"])

    def table(name: str, rows: int) -> Array:
        columns = arrays[name].size // rows
        return np.ascontiguousarray(checks.shaped(name, arrays[name], (rows, columns)))

    settings, starts = Settings(**header["settings"]), None
    checks.flag("is_summed", settings.is_summed)
    if arrays["starts"].size:
        shape = (settings.batch_size, header["obs_size"])
        starts = checks.shaped("starts", arrays["starts"], shape)
    identity = Identity(
        **{name: header[name] for name in _PLAIN_FIELDS},
        action_range=table("action_range", 2),
        starts=starts,
    )
    if not identity.action_range.size or (identity.action_range[1] < 0).any():
        raise ValueError("action_range must have a centre and a radius for each action")
    checks.shaped("counters", arrays["counters"], (4,))
    for count in arrays["counters"].tolist():
        checks.whole("each of the counters", count, at_least=0, at_most=2**62)
    counters = arrays["counters"].astype(np.int64)
    history, shape = checks.numbers("history", arrays["history"]), (int(counters[0]), len(HISTORY))
    if history.shape != shape:
        raise ValueError(f"history must have shape {shape}, got shape {history.shape}")
    parameters = table("parameters", 3)
    if (parameters[2] < 0).any():
        raise ValueError("Adam's average of squares is negative")
    return identity, settings, Progress(parameters, counters, np.ascontiguousarray(history))
