"""Tells whether a package's files are still those that this process imported.

An upgrade or an edit can change them under a running process. What that process compiles is then
of the old source, or of a mixture, and must not pass for the new.
"""

import hashlib
import os
from functools import cache
from pathlib import Path

_Stamps = dict[str, tuple[int, ...]]

_at_import: dict[str, _Stamps] = {}


def watch(root: str) -> None:
    """Note the state of a package's folder, or of one file, as it is being imported."""
    if root not in _at_import:
        _at_import[root] = _stamps(root)


def fingerprint(root: str) -> str | None:
    """A hash of the source as it was imported, or None if that is no longer there to be read."""
    try:
        digest = _digest(root)
    except OSError:
        return None
    return digest if _at_import[root] and _stamps(root) == _at_import[root] else None


@cache
def _digest(root: str) -> str:
    digest = hashlib.sha256()
    for path in sorted(_at_import[root]):
        digest.update(path.removeprefix(root).encode() + b"\0" + Path(path).read_bytes() + b"\0")
    return digest.hexdigest()


def _stamps(root: str) -> _Stamps:
    """What changes whenever a file is written or replaced. It is quicker to read than the files."""
    paths, stamps = [root], {}
    for folder, _, names in os.walk(root):
        paths += (folder + os.sep + name for name in names)
    for path in paths:
        if path.endswith(".py"):
            try:
                facts = os.stat(path)  # noqa: PTH116 (pathlib would double the wait at import)
            except FileNotFoundError:
                continue
            stamps[path] = facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns
    return stamps  # type: ignore[return-value]


CLIPENVS = str(Path(__file__).parent)
watch(CLIPENVS)
