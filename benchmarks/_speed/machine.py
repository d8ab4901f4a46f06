"""The hardware and the libraries that a result belongs to."""

import os
import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

from clipenvs._threads import default_threads

from .._runner.run import Json
from .._runner.worker import installed_versions

_MORE_LIBRARIES = ("llvmlite", "jax", "gymnax", "envpool", "casadi")


def describe() -> Json:
    versions = dict(installed_versions())
    for library in _MORE_LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return {
        "processor": f"{_processor()} ({get_host_cpu_name()})",
        "cores": default_threads(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }


def give_jax_our_cores() -> None:
    """Keep JAX on the CPU, with a device for each core. It reads these when it is imported."""
    os.environ["JAX_PLATFORMS"] = "cpu"
    os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(default_threads()))


def _processor() -> str:
    facts = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", facts.read_text()) if facts.exists() else None
    return found[1] if found else platform.processor()
