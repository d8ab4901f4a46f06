"""The saved agent: an .npz of plain arrays and one JSON header, with no pickle."""

import io
import json
import os
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from clipenvs import _checks as checks
from clipenvs._atomic import write_bytes
from clipenvs._checks import Array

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
    with Path(path).open("rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a whole .npz file")
            if (name := zipfile.ZipFile(file).testzip()) is not None:
                raise ValueError(f"{name} in it fails its checksum")
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False))
            version = int(arrays["format_version"])
            if version <= FORMAT_VERSION:
                return _decode(arrays)
        except KeyError as error:
            raise damaged(path, f"it has no {error}") from error
        except _DAMAGE as error:
            raise damaged(path, str(error)) from error
    raise ValueError(
        f"{path} has format version {version}, and this clipenvs reads up to version "
        f"{FORMAT_VERSION}. Upgrade clipenvs to open it"
    )


_DAMAGE = (ValueError, TypeError, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error)


def damaged(path: str | os.PathLike[str], cause: str) -> ValueError:
    return ValueError(f"{path} is damaged, or is not a saved agent: {cause}")


def _decode(arrays: dict[str, Any]) -> tuple[Identity, Settings, Progress]:
    header = json.loads(str(arrays["header"]))
    checks.choice("the learner", header["learner"], KEYWORDS)
    checks.whole("the seed", header["seed"], at_least=0)
    checks.whole("the observation size", header["obs_size"])
    if header["obs_scale"] is not None:
        checks.shaped("the observation's scale", header["obs_scale"], (header["obs_size"],))

    def table(name: str, rows: int) -> Array:
        columns = arrays[name].size // rows
        return np.ascontiguousarray(checks.shaped(name, arrays[name], (rows, columns)))

    settings, starts = Settings(**header["settings"]), None
    if arrays["starts"].size:
        shape = (settings.batch_size, header["obs_size"])
        starts = checks.shaped("starts", arrays["starts"], shape)
    identity = Identity(
        **{name: header[name] for name in _PLAIN_FIELDS},
        action_range=table("action_range", 2),
        starts=starts,
    )
    counters = checks.shaped("counters", arrays["counters"], (4,)).astype(np.int64)
    history = checks.numbers("history", arrays["history"]).reshape(counters[0], len(HISTORY))
    progress = Progress(table("parameters", 3), counters, np.ascontiguousarray(history))
    return identity, settings, progress
