"""Every learner's difference and its interval, against the margin."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from .._files import write_figure
from .._plots import CLIPPED, FAINT, INK, UNCLIPPED, panels
from .comparison import Comparison, by_problem
from .plan import Pairing, Problem
from .verdict import CONFIDENCE

_COLOURS = {"insensitive": CLIPPED, "sensitive": UNCLIPPED, "inconclusive": FAINT}
_LINEAR_MARGINS = 2  # the axis is linear this far out, and logarithmic beyond
_TICKS = (1, 2, 5, 20, 100, 1000)  # in margins


def draw(compared: Sequence[Comparison], path: Path) -> bytes:
    """A panel for each problem, and a line in it for each learner."""
    groups = by_problem(compared)
    pairings = {each.pairing.name: each.pairing for each in compared}
    lines: list[str] = []
    for family, members in groupby(pairings.values(), _family):
        lines += [family, *(each.name for each in members)]
    size = 2.4 + 4.3 * len(groups), 1.3 + 0.27 * len(lines)
    with panels(1, len(groups), size=size, sharey=True) as (figure, [row]):
        for axes, (problem, group) in zip(row, groups.items(), strict=True):
            for each in group:
                _draw_line(axes, each, lines.index(each.pairing.name))
            _draw_scale(axes, problem)
        row[0].set_yticks(range(len(lines)), lines)
        row[0].set_ylim(len(lines) - 0.4, -0.6)
        for label in row[0].get_yticklabels():
            if label.get_text() not in pairings:
                label.set(weight="bold")
        figure.supxlabel(
            f"Interquartile means over seeds, with {CONFIDENCE:.0%} intervals. The band is the "
            "margin.",
            size=9,
        )
        return write_figure(path, figure)


def _family(pairing: Pairing) -> str:
    if pairing.is_control:
        return "Control"
    return "Model-free (SB3)" if pairing.is_model_free else "Through the model"


def _draw_line(axes: Axes, each: Comparison, line: int) -> None:
    """To the right is better with clipping, whichever way the problem's score runs."""
    judgement, sign = each.judgement, -1 if each.problem.measure == "cost" else 1
    colour = _COLOURS[judgement.verdict]
    if judgement.interval is not None:
        axes.plot([sign * end for end in judgement.interval], [line, line], color=colour, lw=2.4)
    axes.plot(sign * judgement.difference, line, "o", color=colour, ms=5.5)
    beside = axes.get_yaxis_transform()
    axes.text(1.02, line, judgement.verdict, color=colour, size=9, va="center", transform=beside)


def _draw_scale(axes: Axes, problem: Problem) -> None:
    margin = problem.margin
    linear = _LINEAR_MARGINS * margin
    left, right = min(1.25 * axes.dataLim.x0, -linear), max(1.25 * axes.dataLim.x1, 1.5 * linear)
    axes.axvspan(-margin, margin, color=CLIPPED, alpha=0.1, lw=0)
    axes.axvline(0, color=INK, lw=0.6, zorder=1)
    axes.set_xscale("symlog", linthresh=linear, linscale=0.9)
    ticks = [side * margin * tick for side in (-1, 1) for tick in _TICKS]
    axes.set_xticks([0, *ticks], ["0", *(f"{tick:+g}" for tick in ticks)])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlim=(left, right), title=problem.title)
    axes.set_xlabel(f"gain from clipping ({problem.unit})")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False, axis="x")
