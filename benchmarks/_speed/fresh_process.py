"""Runs code in a new interpreter, which has none of this one's imports, caches or memory."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Finished(NamedTuple):
    seconds: float  # from launch to exit
    peak_megabytes: float | None
    printed: str
    messages: str


def run(code: str, **variables: str) -> Finished:
    epilogue = f"from {__name__} import peak_megabytes; print(peak_megabytes())"
    command = [sys.executable, "-P", "-c", f"{code}\n{epilogue}"]
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    seconds = time.perf_counter() - began
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
        raise RuntimeError(f"a measurement failed in its own process: {cause}")
    printed, _, peak = done.stdout.rstrip().rpartition("\n")
    return Finished(seconds, None if peak == "None" else float(peak), printed, done.stderr)


def peak_megabytes() -> float | None:
    """Known on Linux only. `ru_maxrss` would not do: a child inherits its parent's."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e6 if found else None
