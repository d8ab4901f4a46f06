"""The results as CSV files."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from itertools import product
from pathlib import Path
from typing import Any

from .._files import write_csv
from .claims import Finding, Section
from .experiments import LANDER
from .measurements import BOTH, Measurements
from .mechanism import ESTIMATORS, SUBSTEPS
from .straight_line import HEADINGS

_ESTIMATE_COLUMNS = ["env", "policy", "substeps", "quantity", "clip", "value", "low", "high"]
_CURVE_COLUMNS = [
    *("experiment", "clip", "seed", "iteration", "timesteps"),
    *("cost", "excess_percent", "duration", "episodes_ended"),
]


def write_data(folder: Path, measured: Measurements, sections: Sequence[Section]) -> None:
    write_csv(
        folder / "claims.csv",
        ["problem", "figure_of_merit", *(field.name for field in fields(Finding))],
        [(s.title, s.figure_of_merit, *astuple(each)) for s in sections for each in s.findings],
    )
    write_csv(folder / "curves.csv", _CURVE_COLUMNS, _curve_rows(measured, slice(None)))
    write_csv(folder / "final.csv", _CURVE_COLUMNS, _curve_rows(measured, slice(-1, None)))
    write_csv(
        folder / "straight-line.csv",
        ["y_weight", "dt", "clip", "heading", "cost", "gradient", "steps", "x", "y"],
        [
            (*case, *row)
            for case, sweep in measured.sweeps.items()
            for row in zip(HEADINGS, *astuple(sweep), strict=True)
        ],
    )
    write_csv(folder / "estimates.csv", _ESTIMATE_COLUMNS, _estimate_rows(measured))


def _estimate_rows(measured: Measurements) -> Iterator[Sequence[Any]]:
    """A gap belongs to neither arm, so its `clip` is empty."""
    for probe, substeps in product(measured.probes, SUBSTEPS):
        case = probe.policy.env_id, probe.policy.stage, substeps
        for name, intervals in probe.quantities(substeps).items():
            for clip, interval in zip(BOTH, intervals, strict=True):
                yield (*case, name, clip, *astuple(interval))
        for name in ESTIMATORS:
            yield (*case, f"{name}, gap in percent", "", *astuple(probe.gap(name, substeps)))


def _curve_rows(measured: Measurements, which: slice) -> Iterator[Sequence[Any]]:
    for (name, comparison), clip in product(measured.comparisons.items(), BOTH):
        experiment, curves = comparison.experiment, comparison.curves[clip]
        excess, checkpoints = comparison.excess(clip), list(enumerate(experiment.checkpoints()))
        for seed, (k, iteration) in product(range(experiment.seeds), checkpoints[which]):
            yield (
                *(name, clip, seed, iteration, curves.timesteps[seed, k], curves.cost[seed, k]),
                excess[seed, k] if experiment.env_id == LANDER else "",
                *(curves.duration[seed, k], curves.ended[seed, k]),
            )
