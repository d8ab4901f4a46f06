"""Machine code on disk, in the user's cache folder. It only ever saves time: a file that is
missing, damaged or unwritable means compiling again."""

import hashlib
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

from ... import _sources
from ..._atomic import write_bytes

LARGEST_CACHE = 256 * 2**20  # bytes. Past that, what was used longest ago goes
_SUFFIX = ".clipenvs-code"  # nothing else in the folder is ever deleted
_CHECKSUM_SIZE = hashlib.sha256().digest_size


def folder() -> Path:
    chosen = os.environ.get("CLIPENVS_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("clipenvs", False)


def key_of(sources: Iterable[str], *facts: str) -> str | None:
    """The name of the code that these facts give, with these sources and this package's.

    There is none once any of that source has changed under this process.
    """
    fingerprints = [_sources.fingerprint(root) for root in sorted({_sources.CLIPENVS, *sources})]
    if None in fingerprints:
        return None
    tools = sys.implementation.cache_tag, sys.version, np.__version__  # they work out constants
    return hashlib.sha256(
        repr([sorted(map(str, fingerprints)), tools, facts]).encode()
    ).hexdigest()[:40]


def read(key: str) -> bytes | None:
    try:
        path = folder() / f"{key}{_SUFFIX}"
        contents = path.read_bytes()
    except (OSError, RuntimeError):  # the second where there is no home folder
        return None
    checksum, code = contents[:_CHECKSUM_SIZE], contents[_CHECKSUM_SIZE:]
    if checksum != _checksum(key, code):
        return None
    with suppress(OSError):
        path.touch()
    return code


def write(key: str, code: bytes) -> None:
    with suppress(OSError, RuntimeError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)  # whoever writes there runs code
        write_bytes(folder() / f"{key}{_SUFFIX}", _checksum(key, code) + code)
        _trim()


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _trim() -> None:
    with os.scandir(folder()) as entries:
        files = [(each.stat(), each.path) for each in entries if each.name.endswith(_SUFFIX)]
    size = 0
    for facts, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
        size += facts.st_size
        if size > LARGEST_CACHE:
            Path(path).unlink(missing_ok=True)
