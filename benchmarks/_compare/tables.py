"""The comparison as CSV files, and as tables for the terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.table import Table

from .._files import write_csv
from .._plots import LABELS
from .comparison import Arm, Comparison, by_problem
from .verdict import CONFIDENCE


def summaries(compared: Sequence[Comparison]) -> Iterator[Table]:
    for problem, group in by_problem(compared).items():
        table = Table(
            title=f"{problem.env}: mean {problem.measure} (seeds that learned), "
            f"margin {problem.margin:g}",
            title_justify="left",
            title_style="bold",
            box=box.SIMPLE_HEAD,
            pad_edge=False,
            collapse_padding=True,
        )
        table.add_column("Learner")
        for heading in ("Clipped", "Unclipped", f"Difference [{CONFIDENCE:.0%}]"):
            table.add_column(heading, justify="right", no_wrap=True)
        table.add_column("Verdict")
        for each in group:
            table.add_row(each.learner, *_cells(each))
        yield table


def _cells(each: Comparison) -> Iterator[str]:
    digits, judgement = 2 if each.problem.measure == "cost" else 1, each.judgement
    for clip, arm in each.arms.items():
        yield f"{arm.final.mean():.{digits}f} ({each.learned(clip)}/{each.seeds})"
    difference = "" if judgement.difference is None else f"{judgement.difference:+.{digits}f}"
    if judgement.interval is not None:
        difference += " [{:+.{d}f}, {:+.{d}f}]".format(*judgement.interval, d=digits)
    yield difference
    yield judgement.verdict + (f": {judgement.reason}" if judgement.reason else "")


def write_data(folder: Path, compared: Sequence[Comparison]) -> None:
    rows = [_summary_row(each) for each in compared]
    write_csv(folder / "comparison.csv", list(rows[0]), [list(row.values()) for row in rows])
    write_csv(
        folder / "comparison-curves.csv",
        ["problem", "learner", "clip", "seed", *(field.name for field in fields(Arm))],
        (
            (each.problem.name, each.learner, clip, seed, *point)
            for each in compared
            for clip, arm in each.arms.items()
            for seed, curves in enumerate(zip(*astuple(arm), strict=True))
            for point in zip(*curves, strict=True)
        ),
    )


def _summary_row(each: Comparison) -> dict[str, Any]:
    judgement = each.judgement
    low, high = judgement.interval or (None, None)
    row = {
        "problem": each.problem.name,
        "learner": each.learner,
        "measure": each.problem.measure,
        "seeds": each.seeds,
        "verdict": judgement.verdict,
        "reason": judgement.reason,
        "pairs_counted": judgement.counted,
        "difference": judgement.difference,
        "interval_low": low,
        "interval_high": high,
        "margin": each.problem.margin,
    }
    for clip, arm in each.arms.items():
        row |= {
            f"{LABELS[clip]}_mean": arm.final.mean(),
            f"{LABELS[clip]}_median": np.median(arm.final),
            f"{LABELS[clip]}_learned": each.learned(clip),
            f"{LABELS[clip]}_steps_to_learn": each.spent_to_learn(clip, "steps"),
            f"{LABELS[clip]}_cpu_seconds_to_learn": each.spent_to_learn(clip, "cpu_seconds"),
        }
    return row
