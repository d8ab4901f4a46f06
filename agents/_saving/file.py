"""The saved agent: an .npz of plain arrays and one JSON header, with no pickle."""

import io
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from clipenvs import _checks as checks
from clipenvs._atomic import write_bytes

from .._identity import Identity
from .._learner import LEARNERS
from .._setup import Setup
from .._training.lbfgs import LBFGS
from .._training.multipliers import BLANK_MULTIPLIERS
from .._training.normalisation import Normalisation
from .._training.progress import History, Progress
from . import migration, tree
from .archive import read_arrays
from .named_env import check_recipe

FORMAT_VERSION = 3

_PLAIN_FIELDS = ("learner", "seed", "obs_size", "obs_scale", "env_id", "env_keywords")


def write(path: str | os.PathLike[str], setup: Setup, progress: Progress) -> None:
    identity = setup.identity
    leaves = dict(
        [*tree.leaves("state", progress.state), *tree.leaves("calibration", progress.calibration)]
    )
    arrays = {name: each for name, each in leaves.items() if isinstance(each, np.ndarray)}
    header = {name: getattr(identity, name) for name in _PLAIN_FIELDS} | {
        "angles": identity.angles,
        "settings": asdict(setup.settings),
        "numbers": {name: each for name, each in leaves.items() if name not in arrays},
    }
    members: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "header": json.dumps(header),
        "action_range": identity.action_range,
        "starts": np.empty(0) if identity.starts is None else identity.starts,
        "policy": progress.policy,
        "counters": [progress.iterations, progress.timesteps],
        "history": progress.history.table(),
    }
    contents = io.BytesIO()
    members |= arrays
    np.savez(contents, **members)
    write_bytes(Path(path), contents.getvalue())


def read(path: str | os.PathLike[str]) -> tuple[Setup, Progress]:
    try:
        arrays = read_arrays(Path(path))
        version = checks.whole("format_version", arrays["format_version"][()])
        if version <= FORMAT_VERSION:
            return _decoded(arrays, version)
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


def _decoded(arrays: dict[str, Any], version: int) -> tuple[Setup, Progress]:
    header = dict(json.loads(str(arrays["header"])))
    checks.choice("the learner", header["learner"], LEARNERS)
    if version < FORMAT_VERSION:
        header = migration.header_of(header, arrays, version)
    settings = LEARNERS[header["learner"]].settings(**header["settings"])
    setup = Setup(_identity(arrays, header, settings.batch_size), settings)
    size = setup.actor.weight_count + setup.critic.weight_count
    if arrays["policy" if version == FORMAT_VERSION else "parameters"].shape[-1:] != (size,):
        raise ValueError("its weights do not fit its layer sizes")  # before any are made
    blank = setup.untrained(Normalisation.none(setup.identity.obs_size))
    if version < FORMAT_VERSION:
        found = migration.leaves_of(arrays, version, setup, blank)
    else:
        found = arrays | dict(header["numbers"])

    def optional(name: str) -> Any:
        if name == "lbfgs":
            return LBFGS.new(size)
        return blank.state.attempts[0] if name == "parked" else BLANK_MULTIPLIERS

    def filled(name: str, template: Any) -> Any:
        return tree.filled(name, template, found, optional)

    checks.shaped("counters", found["counters"], (2,))
    iterations, timesteps = (
        checks.whole("each of the counters", each, at_least=0, at_most=2**62)
        for each in found["counters"].tolist()
    )
    history, shape = (
        checks.numbers("history", found["history"]),
        (iterations, len(settings.history_names)),
    )
    if history.shape != shape:
        raise ValueError(f"history must have shape {shape}, got shape {history.shape}")
    state, calibration = filled("state", blank.state), filled("calibration", blank.calibration)
    policy = filled("policy", blank.policy)
    return setup, Progress(state, calibration, History((history,)), iterations, timesteps, policy)


def _identity(arrays: dict[str, Any], header: dict[str, Any], batch_size: int) -> Identity:
    checks.whole("the seed", header["seed"], at_least=0)
    n = checks.whole("the observation size", header["obs_size"])
    if header["obs_scale"] is not None:
        checks.shaped("the observation's scale", header["obs_scale"], (n,))
    check_recipe(header["env_id"], header["env_keywords"])
    m, starts = arrays["action_range"].size // 2, None
    action_range = checks.shaped("action_range", arrays["action_range"], (2, m))
    if not m or (action_range[1] < 0).any():
        raise ValueError("action_range must have a centre and a radius for each action")
    if len(header["angles"]) != m:
        raise ValueError("it must say of each action whether it is an angle")
    if arrays["starts"].size:
        starts = checks.shaped("starts", arrays["starts"], (batch_size, n))
    return Identity(
        **{name: header[name] for name in _PLAIN_FIELDS},
        action_range=action_range,
        angles=tuple(checks.flag("each of the angles", each) for each in header["angles"]),
        starts=starts,
    )
