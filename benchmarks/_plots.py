"""The look of every figure. Nothing here needs a display or changes matplotlib's global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

# Blue and vermilion stay apart under the common kinds of colour blindness.
CLIPPED, UNCLIPPED, INK, FAINT = "#0072b2", "#d55e00", "#22272e", "#8a929c"
COLOURS = {True: CLIPPED, False: UNCLIPPED}
LABELS = {True: "clipped", False: "unclipped"}

_STYLE: Any = {
    "figure.dpi": 150,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.1,
    "figure.constrained_layout.h_pad": 0.08,
    "font.size": 10,
    "text.color": INK,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9ecef",
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
}


@contextmanager
def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float], **shared: Any
) -> Iterator[tuple[Figure, Any]]:
    """A figure and its (rows, columns) array of axes. Draw it and save it inside the block."""
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=size)
        yield figure, figure.subplots(rows, columns, squeeze=False, **shared)
