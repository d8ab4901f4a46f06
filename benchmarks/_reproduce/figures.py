"""The figures. Each function writes one PNG and returns its bytes."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from clipenvs._checks import Array

from .._files import write_figure
from .._plots import CLIPPED, COLOURS, FAINT, INK, LABELS, UNCLIPPED, panels
from .._verdicts import CONFIDENCE
from .claims import figure as written
from .claims import final_gap
from .experiments import CARTPOLE, LANDER
from .measurements import BOTH, Comparison, Measurements
from .mechanism import ESTIMATORS, SUBSTEPS, THROUGH_MODEL
from .straight_line import HEADINGS, TIME_STEPS, WALL, Y_WEIGHTS, Sweep

_LOWEST_EXCESS = 0.003
_GAP_TICKS = (-200, -20, -10, 0, 10, 20, 200)


def headline(measured: Measurements, path: Path) -> bytes:
    with panels(1, 3, size=(11, 3.4)) as (figure, [[ends, cost, learning]]):
        _draw_ends(ends, measured)
        ends.set_title("Unclipped, the last step overshoots,")
        _name_curves(ends, clipped=(0.5, 0.73), unclipped=(0.5, 0.94))
        _draw_cost(cost, measured, y_weight=1.0)
        _draw_descent(cost, measured, y_weight=1.0)
        cost.set_title("so the gradient points the wrong way")
        _name_curves(cost, clipped=(0.87, 0.1), unclipped=(0.5, 0.33))
        _draw_durations(learning, measured.comparisons["cartpole-bptt"])
        learning.set(title="or vanishes, and nothing is learned", ylabel="cart-pole steps balanced")
        learning.set_xlabel("BPTT iteration")
        _name_curves(learning, clipped=(0.8, 0.88), unclipped=(0.8, 0.15))
        for axes in (cost, learning):
            axes.grid(visible=False)
        return write_figure(path, figure)


def straight_line(measured: Measurements, path: Path) -> bytes:
    with panels(2, 2, size=(11, 6.2), sharex=True) as (figure, rows):
        for y_weight, (cost, slope) in zip(Y_WEIGHTS, rows, strict=True):
            _draw_cost(cost, measured, y_weight)
            cost.set_title("Distance + final y, at dt = 1" if y_weight else "Distance, at dt = 1")
            for dt, (width, opacity) in zip(
                TIME_STEPS, [(7, 0.2), (3.5, 0.4), (1, 1)], strict=True
            ):
                for clip in BOTH:
                    gradient = measured.sweeps[y_weight, dt, clip].gradient
                    slope.plot(HEADINGS, gradient, color=COLOURS[clip], lw=width, alpha=opacity)
                slope.plot([], [], color=INK, lw=width, alpha=opacity, label=f"dt = {dt:g}")
            slope.set(title="Its gradient, at three time steps", xlabel="heading (rad)")
            slope.legend(loc="upper center", ncols=3)
        for axes in rows[0]:
            axes.set_xlabel("")
        _add_legend(figure)
        return write_figure(path, figure)


def lander(measured: Measurements, path: Path) -> bytes:
    comparisons = measured.on(LANDER)
    with panels(2, 3, size=(11, 7)) as (figure, rows):
        for axes, comparison in zip(rows.flat, comparisons, strict=False):
            _draw_excess(axes, comparison)
        for axes in rows[:, 0]:
            axes.set_ylabel("cost above the optimum")
        _draw_gaps(rows[-1, -1], comparisons)
        _add_legend(figure)
        return write_figure(path, figure)


def cartpole(measured: Measurements, path: Path) -> bytes:
    with panels(1, 3, size=(11, 3.6), sharey=True) as (figure, [row]):
        for axes, comparison in zip(row, measured.on(CARTPOLE), strict=True):
            _draw_durations(axes, comparison)
        row[0].set_ylabel("mean steps balanced")
        _add_legend(figure)
        return write_figure(path, figure)


def why(measured: Measurements, path: Path) -> bytes:
    probes = measured.probes
    with panels(1, 3, size=(11, 3.3), sharex=True, sharey=True) as (figure, [row]):
        for axes, estimator in zip(row, ESTIMATORS, strict=True):
            colour = UNCLIPPED if estimator == THROUGH_MODEL else CLIPPED
            for line, probe in enumerate(probes):
                gaps = [probe.gap(estimator, substeps) for substeps in SUBSTEPS]
                axes.plot([gap.value for gap in gaps], [line, line], color=FAINT, lw=0.8)
                for gap, face, size in zip(gaps, ("white", colour), (9, 5), strict=True):
                    axes.plot(gap.value, line, "o", color=colour, mfc=face, ms=size)
                    axes.plot([gap.low, gap.high], [line, line], color=colour)
            axes.set(title=estimator, xscale="log", xlabel="gap, unclipped to clipped")
        row[0].set_yticks(range(len(probes)), [probe.policy.title for probe in probes])
        row[0].set_ylim(len(probes) - 0.5, -0.5)
        row[0].xaxis.set_major_formatter("{x:,g}%")
        row[0].xaxis.set_minor_locator(NullLocator())
        keys = [
            Line2D([], [], ls="", marker="o", color=INK, mfc=face, ms=size, label=label)
            for face, size, label in [("white", 9, "at the env's dt"), (INK, 5, "at a tenth of it")]
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=2, fontsize=11)
        return write_figure(path, figure)


def _add_legend(figure: Figure) -> None:
    keys = [Line2D([], [], color=COLOURS[clip], lw=3, label=LABELS[clip]) for clip in BOTH]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, fontsize=11)


def _name_curves(axes: Axes, **places: tuple[float, float]) -> None:
    for clip in BOTH:
        font: Any = {"color": COLOURS[clip], "size": 12, "weight": "bold"}
        x, y = places[LABELS[clip]]
        axes.text(x, y, LABELS[clip], ha="center", va="center", transform=axes.transAxes, **font)


def _draw_teeth(axes: Axes, sweep: Sweep, x: Array, y: Array) -> None:
    """An unclipped curve: bold where it is smooth, and faint where the step count jumps."""
    jumps = np.flatnonzero(np.diff(sweep.steps)) + 1
    axes.plot(x, y, color=UNCLIPPED, lw=0.6, alpha=0.5)
    axes.plot(np.insert(x, jumps, np.nan), np.insert(y, jumps, np.nan), color=UNCLIPPED, lw=2.2)


def _draw_ends(axes: Axes, measured: Measurements) -> None:
    clipped, unclipped = (measured.sweeps[0.0, 1.0, clip] for clip in BOTH)
    axes.axhspan(WALL, 2 * WALL, color=FAINT, alpha=0.15, lw=0)
    for ray in np.searchsorted(HEADINGS, [-0.62, -0.45, -0.29, 0.29, 0.45, 0.62]):
        steps = np.arange(unclipped.steps[ray] + 1)
        sin, cos = np.sin(HEADINGS[ray]), np.cos(HEADINGS[ray])
        axes.plot(steps * sin, steps * cos, ".-", color=FAINT, lw=0.7, ms=4)
        for clip, sweep in zip(BOTH, (clipped, unclipped), strict=True):
            axes.plot(sweep.x[ray], sweep.y[ray], "o", color=COLOURS[clip], ms=5, zorder=3)
    _draw_teeth(axes, unclipped, unclipped.x, unclipped.y)
    axes.plot(clipped.x, clipped.y, color=CLIPPED, lw=2.2)
    axes.set(xlim=(-9.5, 9.5), ylim=(0, WALL + 2.6), xticks=[], yticks=[])
    axes.set_xlabel("walks to a wall, and where they end")
    axes.spines[:].set_visible(False)


def _draw_cost(axes: Axes, measured: Measurements, y_weight: float) -> None:
    clipped, unclipped = (measured.sweeps[y_weight, 1.0, clip] for clip in BOTH)
    axes.plot(HEADINGS, clipped.cost, color=CLIPPED, lw=2.2)
    _draw_teeth(axes, unclipped, HEADINGS, unclipped.cost)
    axes.set(xlabel="heading (rad)", ylabel="cost")


def _draw_descent(axes: Axes, measured: Measurements, y_weight: float) -> None:
    """Arrowheads that point the way gradient descent would move."""
    for clip, headings in {True: (0.18, 0.52, 0.74), False: (0.18, 0.32, 0.47, 0.62)}.items():
        sweep = measured.sweeps[y_weight, 1.0, clip]
        for tail in np.searchsorted(HEADINGS, [*headings, *np.negative(headings)]):
            tip = tail - 8 * int(np.sign(sweep.gradient[tail]))
            start, end = ((HEADINGS[k], sweep.cost[k]) for k in (tail, tip))
            head = {"arrowstyle": "-|>", "color": COLOURS[clip], "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", end, start, arrowprops=head, size=15)


def _draw_seeds(axes: Axes, comparison: Comparison, by_clip: dict[bool, Array]) -> None:
    iterations = comparison.experiment.checkpoints()[1:]
    for clip in reversed(BOTH):
        curves = by_clip[clip][:, 1:]
        axes.plot(iterations, curves.T, color=COLOURS[clip], lw=0.6, alpha=0.28)
        axes.plot(iterations, np.median(curves, axis=0), color=COLOURS[clip], lw=2.2, zorder=3)
    axes.set(xscale="log", xlim=(1, iterations[-1]), xlabel="iteration")
    axes.set_title(comparison.experiment.title)
    decades = [10**k for k in range(6) if 4 * 10**k < iterations[-1]]
    axes.set_xticks([*decades, iterations[-1]])
    axes.xaxis.set_major_formatter(lambda x, _: f"{x / 1000:g}k" if x >= 1000 else f"{x:g}")
    axes.xaxis.set_minor_locator(NullLocator())


def _draw_durations(axes: Axes, comparison: Comparison) -> None:
    _draw_seeds(axes, comparison, {clip: comparison.curves[clip].duration for clip in BOTH})
    axes.set_ylim(0, 310)


def _draw_excess(axes: Axes, comparison: Comparison) -> None:
    excess = {clip: np.maximum(comparison.excess(clip), _LOWEST_EXCESS) for clip in BOTH}
    _draw_seeds(axes, comparison, excess)
    free_fall = float(comparison.above_optimum(comparison.free_fall))
    axes.axhline(free_fall, color=INK, lw=0.8, ls=(0, (4, 3)))
    at_right = axes.get_yaxis_transform()
    axes.text(0.99, 1.15 * free_fall, "free fall", ha="right", size=9, transform=at_right)
    axes.set(yscale="log", ylim=(0.9 * _LOWEST_EXCESS, 4000))
    axes.yaxis.set_major_formatter("{x:,g}%")
    axes.yaxis.set_minor_locator(NullLocator())


def _draw_gaps(axes: Axes, comparisons: list[Comparison]) -> None:
    for row, comparison in enumerate(comparisons):
        gaps = (comparison.excess(False) - comparison.excess(True))[:, -1]
        gap = final_gap(comparison)
        axes.plot(gaps, np.full_like(gaps, row), "|", color=FAINT, ms=7)
        axes.plot([gap.low, gap.high], [row, row], color=INK, lw=2.2)
        axes.plot(gap.value, row, "o", color=INK, ms=6)
        label = f"{comparison.experiment.title}: {written(gap.value, '+')}"
        axes.text(0.6, row - 0.22, label, size=9)
    axes.axvline(0, color=FAINT, lw=0.8, zorder=1)
    # Linear near zero, so that a run stuck in free fall does not squeeze the rest together.
    axes.set_xscale("symlog", linthresh=25, linscale=3)
    axes.set_xlim(right=max(axes.get_xlim()[1], 20))  # room for the labels
    ticks = [tick for tick in _GAP_TICKS if axes.get_xlim()[0] <= tick <= axes.get_xlim()[1]]
    axes.set_xticks(ticks, [f"{tick:+}" if tick else "0" for tick in ticks])
    axes.set(ylim=(len(comparisons) - 0.6, -0.7), yticks=[])
    axes.set_title(f"Final gap, with {CONFIDENCE:.0%} interval")
    axes.set_xlabel("unclipped minus clipped (points)")
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False)
