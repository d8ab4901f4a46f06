"""Draws trajectories and a learning curve. It needs no display, and leaves pyplot alone."""

import io
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from clipenvs import _checks as checks
from clipenvs._atomic import write_bytes
from clipenvs._checks import Array

from ._trajectory import Trajectory

MOST_PANELS = 24
_MOST_COLUMNS = 4
_STATE, _ACTION, _CURVE, _LIMIT = "#0072b2", "#d55e00", "#22272e", "#c1121f"


def figure_of(
    trajectories: Sequence[Trajectory], costs: Array, names: Sequence[str] | None
) -> Figure:
    """A panel for each state and action, or for those named, and one for the costs in learning."""
    if not (isinstance(trajectories, Sequence) and trajectories) or not all(
        isinstance(each, Trajectory) for each in trajectories
    ):
        raise TypeError(f"trajectories must be what Agent.trajectories gives, got {trajectories!r}")
    first = trajectories[0]
    if names is None:
        actions = list(first.actions)[: MOST_PANELS // 2]
        states = list(first.states)[: MOST_PANELS - len(actions)]
    else:
        names = [names] if isinstance(names, str) else list(names)
        checks.known_names("state or action", names, [*first.states, *first.actions], ValueError)
        states, actions = ([k for k in names if k in of] for of in (first.states, first.actions))
    limits = list(dict.fromkeys(each.row.name for each in first._readings))[:MOST_PANELS]
    count = len(states) + len(actions) + len(limits) + 1
    rows = -(-count // _MOST_COLUMNS)
    columns = -(-count // rows)
    figure = Figure(figsize=(3.1 * columns, 2.3 * rows + 0.3), dpi=120, layout="constrained")
    panels = (figure.add_subplot(rows, columns, index + 1) for index in range(count))
    for name in states:
        axes = _labelled(next(panels), name, "time")
        for each in trajectories:
            axes.plot(each.times, each.states[name], "-o", color=_STATE, markevery=[-1], ms=4)
    for name in actions:
        axes = _labelled(next(panels), name, "time")
        for each in trajectories:
            axes.stairs(each.actions[name], each.times, baseline=None, color=_ACTION, lw=1.5)
    for name in limits:
        worst = max(each.violations[name] for each in trajectories)
        _draw_limits(
            _labelled(next(panels), f"{name}: off by {worst:.2g}", "time"), name, trajectories
        )
    axes = _labelled(next(panels), "cost while learning", "iteration")
    axes.plot(np.arange(1, len(costs) + 1), costs, color=_CURVE)
    if len(costs) > 100:
        axes.set_xscale("log")
    if len(costs) and 0 < 20 * costs.min() < costs.max():
        axes.set_yscale("log")
    mean = np.mean([each.cost for each in trajectories])
    ends = sorted({each.boundary or "the time limit" for each in trajectories})
    what = "Cost" if len(trajectories) == 1 else f"{len(trajectories)} episodes: mean cost"
    figure.suptitle(f"{what} {mean:.6g}, ended by {', '.join(ends)}", parse_math=False)
    return figure


def _draw_limits(axes: Axes, name: str, trajectories: Sequence[Trajectory]) -> None:
    """A constraint's values, with a line at each limit of the path and a cross at one of the
    end."""
    for each in trajectories:
        for row, is_path, values in (own for own in each._readings if own.row.name == name):
            axes.plot(each.times, values, color=_STATE)
            for bound in filter(np.isfinite, {row.lower, row.upper}):
                if is_path:
                    axes.axhline(bound, color=_LIMIT, linestyle="--", lw=1)
                else:
                    axes.plot(each.times[-1], bound, "x", color=_LIMIT)


def _labelled(axes: Axes, title: str, across: str) -> Axes:
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold", parse_math=False)
    axes.set_xlabel(across)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def format_of(path: str | os.PathLike[str]) -> str:
    suffix, formats = Path(path).suffix.lower(), (".png", ".svg", ".pdf")
    if suffix not in formats:
        raise ValueError(f"a plot's name must end in {', '.join(formats)}, got {path}")
    return suffix[1:]


def write(figure: Figure, path: str | os.PathLike[str]) -> None:
    contents = io.BytesIO()
    figure.savefig(contents, format=format_of(path))
    write_bytes(Path(path), contents.getvalue())
