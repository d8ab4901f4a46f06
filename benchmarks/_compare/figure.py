"""Each learner's score with clipping and without, as a pair of bars."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._files import write_figure
from .._plots import COLOURS, FAINT, INK, LABELS, UNCLIPPED, panels
from .._runner.run import Json
from .plan import PROBLEMS, STUDY, Problem

_WIDTH = 0.38  # of a bar, where learners are 1 apart
_VERDICTS: dict[str, Json] = {
    "insensitive": {"s": "alike", "color": INK},
    "sensitive": {"s": "differs", "color": UNCLIPPED, "weight": "bold"},
    "inconclusive": {"s": "unclear", "color": FAINT},
}


def draw(rows: Sequence[Json], path: Path) -> bytes:
    """A row of panels for each problem, and a column for each family of learners."""
    found = {(row["problem"], row["learner"]): row for row in rows}
    problems = [PROBLEMS[name] for name in sorted({problem for problem, _ in found})]
    families = {
        title: names
        for title, members in STUDY["families"].items()
        if (names := [name for name in members if any(name == each for _, each in found)])
    }
    widths = [max(len(names), 2) for names in families.values()]
    size = 2 + 0.95 * sum(widths), 1.1 + 2.2 * len(problems)
    shared = {"sharex": "col", "sharey": "row", "width_ratios": widths}
    with panels(len(problems), len(families), size=size, **shared) as (figure, grid):
        for problem, line in zip(problems, grid, strict=True):
            for axes, names in zip(line, families.values(), strict=True):
                for place, name in enumerate(names):
                    if (problem.name, name) in found:
                        _draw_pair(axes, place, found[problem.name, name], problem)
                axes.set_xticks(range(len(names)), names, weight="bold")
                axes.set_xlim(-0.6, len(names) - 0.4)
                axes.tick_params(length=0, labelbottom=True)
                axes.spines["left"].set_visible(False)
                axes.grid(visible=False)
            better = "lower" if problem.measure == "cost" else "higher"
            side: Json = {
                "ha": "center",
                "xycoords": "axes fraction",
                "textcoords": "offset points",
            }
            unit = f"{textwrap.fill(problem.unit, 16)}\n({better} is better)"
            line[0].annotate(problem.title, (0, 0.5), (-45, 6), size=13, weight="bold", **side)
            line[0].annotate(unit, (0, 0.5), (-45, 0), va="top", **side)
            line[0].set(yticks=[], ylim=(0, 1.25 * line[0].get_ylim()[1]))
        for axes, title in zip(grid[0], families, strict=True):
            axes.set_title(title, loc="center", size=12)
        keys = [
            Patch(color=COLOURS[clip], label=f"trained {'with' if clip else 'without'} clipping")
            for clip in COLOURS
        ]
        figure.legend(handles=keys, loc="outside upper center", ncols=2, fontsize=13)
        return write_figure(path, figure)


def _draw_pair(axes: Axes, place: int, row: Json, problem: Problem) -> None:
    heights = [row[f"{label}_iqm"] for label in LABELS.values()]
    bars = axes.bar(
        [place - _WIDTH / 2, place + _WIDTH / 2], heights, _WIDTH, color=[*COLOURS.values()]
    )
    axes.bar_label(bars, fmt="{:.1f}" if problem.measure == "cost" else "{:.0f}", size=9, padding=1)
    above = axes.get_xaxis_transform()
    axes.text(place, 0.9, ha="center", transform=above, **_VERDICTS[row["verdict"]])
