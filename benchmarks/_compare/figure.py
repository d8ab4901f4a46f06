"""Every learner's score against env steps and against time, clipped beside unclipped."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from .._files import write_figure
from .._plots import COLOURS, FAINT, LABELS, panels
from .comparison import Comparison, by_problem

_RESOURCES = {"steps": "env steps", "cpu_seconds": "CPU seconds"}
_COSTS_SHOWN = (0.7, 1.7)  # times the cost that counts as learned; untrained ones are far above


def draw(compared: Sequence[Comparison], path: Path) -> None:
    """A column for each learner, and two rows for each problem. A row shares its scales."""
    groups = by_problem(compared)
    learners = list(dict.fromkeys(each.learner for each in compared))
    rows = [(problem, resource) for problem in groups for resource in _RESOURCES]
    size = max(1.45 * len(learners) + 0.6, 6), 1.9 * len(rows) + 0.5
    with panels(len(rows), len(learners), size=size, sharex="row", sharey="row") as (figure, grid):
        for (problem, resource), row in zip(rows, grid, strict=True):
            for each in groups[problem]:
                axes = row[learners.index(each.learner)]
                _draw_arms(axes, each, resource)
                if resource == "steps":
                    axes.set_title(f"{each.learner}\n")
                    axes.text(0, 1.05, each.judgement.verdict, transform=axes.transAxes)
            row[0].set_ylabel(f"{problem.name} {problem.measure}")
            if problem.measure == "cost":
                row[0].set_ylim(np.multiply(_COSTS_SHOWN, problem.learned))
            else:
                row[0].set_ylim(bottom=0)
        keys = [Line2D([], [], color=COLOURS[clip], label=LABELS[clip]) for clip in LABELS]
        keys.append(Line2D([], [], color=FAINT, lw=1, ls=":", label="has learned"))
        figure.legend(handles=keys, loc="outside upper right", ncols=3)
        figure.set_dpi(110)
        write_figure(path, figure)


def _draw_arms(axes: Axes, each: Comparison, resource: str) -> None:
    """The median and quartiles over seeds. The untrained policy has no place on a log scale."""
    for clip, arm in each.arms.items():
        spent = np.median(getattr(arm, resource)[:, 1:], axis=0)
        low, middle, high = np.percentile(arm.score[:, 1:], [25, 50, 75], axis=0)
        axes.fill_between(spent, low, high, color=COLOURS[clip], alpha=0.2, lw=0)
        axes.plot(spent, middle, color=COLOURS[clip], lw=2.4 if clip else 1.3)
    axes.axhline(each.problem.learned, color=FAINT, lw=1, ls=":")
    axes.set(xscale="log", xlabel=_RESOURCES[resource])
    axes.xaxis.set(major_locator=LogLocator(numticks=3), minor_locator=NullLocator())
