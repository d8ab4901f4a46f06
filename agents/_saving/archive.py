"""Reads an .npz that may come from anyone, in time and memory bounded by the file's own size.

`np.load` believes every size that a file claims, so the members are parsed here instead.
"""

import io
import math
import re
import stat
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

LARGEST_FILE = 2**32
MOST_MEMBERS = 280
MOST_CHARACTERS = 2**20  # in an array of text
# The arrays may take this many times the file's size, or this many bytes if that is more.
MOST_INFLATION, ALWAYS_ALLOWED = 4, 2**24

_LARGEST_READ = 2**20
_DESCRIPTION = re.compile(
    rb"\x93NUMPY\x01\x00..\{'descr': '(?P<type>\|O|[<>|][biufU][1-9]\d{0,8})', "
    rb"'fortran_order': (?P<fortran>True|False), 'shape': \((?P<shape>[\d, ]{0,200})\), \} *\n",
    re.DOTALL,
)
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError)


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Every array by name. Any fault in the contents is a ValueError that gives the cause."""
    status = path.stat()
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
        raise ValueError("it is not an ordinary file")
    if status.st_size > LARGEST_FILE:
        raise ValueError(f"it has {status.st_size:,} bytes, and the limit is {LARGEST_FILE:,}")
    with _ShortReads(io.FileIO(path)) as file:
        with _blaming("it is not a whole .npz file"):
            archive = zipfile.ZipFile(file)
        _check_sizes(archive.infolist(), status.st_size)
        arrays = {}
        for member in archive.infolist():
            with _blaming(f"{member.filename!r} in it cannot be read"):
                arrays[member.filename.removesuffix(".npy")] = _array(_contents(archive, member))
        return arrays


class _ShortReads(io.BufferedReader):
    """zipfile takes the list of members in one read, and would parse millions of them."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > _LARGEST_READ:
            raise ValueError("its list of members is too long")
        return super().read(size)


@contextmanager
def _blaming(what: str) -> Iterator[None]:
    try:
        yield
    except TimeoutError:  # from a signal handler or a network drive: the file is not to blame
        raise
    except (ValueError, TypeError, *_ZIP_FAULTS) as error:
        raise ValueError(f"{what} ({error})") from error


def _check_sizes(members: list[zipfile.ZipInfo], file_size: int) -> None:
    if len(members) > MOST_MEMBERS:
        raise ValueError(f"it has {len(members):,} members, and the limit is {MOST_MEMBERS}")
    if len({member.filename.removesuffix(".npy") for member in members}) < len(members):
        raise ValueError("two of its members have the same name")
    total = sum(member.file_size for member in members)
    allowed = min(max(MOST_INFLATION * file_size, ALWAYS_ALLOWED), LARGEST_FILE)
    if total > allowed:
        raise ValueError(f"it inflates to {total:,} bytes, and the limit is {allowed:,}")


def _contents(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytearray:
    # zipfile puts no bound on what the other methods inflate at once.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("NumPy does not compress in that way")
    contents = bytearray()
    with archive.open(member) as stream:  # it stops at the stated size, and tests the checksum
        while piece := stream.read(_LARGEST_READ):
            contents += piece
    return contents


def _array(contents: bytearray) -> NDArray[Any]:
    start = 10 + int.from_bytes(contents[8:10], "little")
    described = _DESCRIPTION.fullmatch(bytes(contents[:start]))
    if described is None:
        raise ValueError("it is not a plain array")
    if described["type"] == b"|O":
        raise ValueError("it is a pickle")
    dtype = np.dtype(described["type"].decode())
    shape = tuple(map(int, re.findall(rb"\d+", described["shape"])))
    data = memoryview(contents)[start:]
    if math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(f"it claims the shape {shape}, and holds {len(data):,} bytes")
    if dtype.kind == "U":
        codes = np.frombuffer(data, f"{dtype.byteorder}u4")
        if len(codes) > MOST_CHARACTERS or (codes > sys.maxunicode).any():
            raise ValueError(f"it is not text of at most {MOST_CHARACTERS:,} characters")
    flat = np.frombuffer(data, dtype)
    return flat.reshape(shape, order="F" if described["fortran"] == b"True" else "C")
