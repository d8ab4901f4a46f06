"""Text, CSV and figures, each written atomically."""

from __future__ import annotations

import csv
import errno
import io
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clipenvs._atomic import write_bytes as write_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMULA_OPENERS = ("=", "+", "-", "@", "\t", "\r")


def make_writable_folder(folder: Path) -> None:
    """Create `folder` and try it out, so that a long job fails before its work and not after."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = os.strerror(errno.ENOTDIR) if error.errno == errno.EEXIST else error.strerror
        raise OSError(f"cannot write in the folder {folder}: {reason}") from error


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    write_text(path, text.getvalue())


def write_figure(path: Path, figure: Figure) -> bytes:
    """Write a PNG, and return its bytes for a report to embed."""
    from PIL import Image

    drawn, image = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi="figure")
    # A palette makes the file a third of the size.
    paletted = Image.open(drawn).convert("RGB").quantize(dither=Image.Dither.NONE)
    paletted.save(image, "PNG", optimize=True)
    write_bytes(path, image.getvalue())
    return image.getvalue()


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_OPENERS)
    return f"'{cell}" if is_formula else cell
