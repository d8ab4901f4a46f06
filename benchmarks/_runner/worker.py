"""What happens inside a worker process."""

import os
import pkgutil
import platform
import signal
import threading
import time
import traceback
from contextlib import suppress
from functools import cache
from importlib import metadata

from .run import Failure, Finished, Run, through_json

_LIBRARIES = ("clipenvs", "gymnasium", "llvmlite", "numpy", "scipy", "stable-baselines3", "torch")


@cache
def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere a process is not told that its parent has gone
        threading.Thread(target=watch, daemon=True).start()


def execute(run: Run) -> Finished | Failure:
    try:
        result = pkgutil.resolve_name(run.function)(through_json(run.settings), run.seed)
        if not isinstance(result, dict):
            raise TypeError(f"{run.function} must return a dict, got {type(result).__name__}")
        return Finished(run, through_json(result), installed_versions())
    except (Exception, SystemExit) as error:
        return Failure(run, f"{type(error).__name__}: {error}", traceback.format_exc())
