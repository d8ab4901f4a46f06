"""The comparison as CSV files, and as tables for the terminal and the report."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np
from rich.table import Table
from rich.text import Text

from .._files import write_csv
from .._plots import LABELS
from .comparison import ARMS, Comparison, Curves, by_problem
from .plan import Problem
from .verdict import COLOURS, CONFIDENCE

HEADER = ["Learner", "Seeds", "Clipped", "Unclipped", f"Difference [{CONFIDENCE:.0%}]", "Failed"]


def caption(problem: Problem) -> str:
    return f"{problem.title}: {problem.unit}, margin {problem.margin:g}"


def cells(each: Comparison) -> list[str]:
    """What goes under `HEADER`."""
    digits, judgement = 2 if each.problem.measure == "cost" else 1, each.judgement
    difference = f"{judgement.difference:+z.{digits}f}"
    if judgement.interval is not None:
        difference += " [{:+z.{d}f}, {:+z.{d}f}]".format(*judgement.interval, d=digits)
    return [
        each.pairing.name,
        str(each.seeds),
        *(f"{each.typical(arm):.{digits}f}" for arm in ARMS),
        difference,
        ", ".join(str(each.failed(arm)) for arm in ARMS),
    ]


def verdict_of(each: Comparison) -> str:
    judgement = each.judgement
    return judgement.verdict + (f": {judgement.reason}" if judgement.reason else "")


def summaries(compared: Sequence[Comparison]) -> Iterator[Table]:
    for problem, group in by_problem(compared).items():
        table = Table(
            title=caption(problem),
            title_justify="left",
            title_style="bold",
            box=None,
            pad_edge=False,
            collapse_padding=True,
        )
        table.add_column(HEADER[0], min_width=len("PLAIN-BPTT"))
        for heading in HEADER[1:]:
            table.add_column(heading, justify="right", no_wrap=True)
        table.add_column("Verdict", min_width=len("inconclusive"))
        for each in group:
            table.add_row(*cells(each), Text(verdict_of(each), COLOURS[each.judgement.verdict]))
        yield table


def write_data(folder: Path, compared: Sequence[Comparison]) -> None:
    rows = [_summary_row(each) for each in compared]
    write_csv(folder / "comparison.csv", list(rows[0]), [list(row.values()) for row in rows])
    header = ["problem", "learner", "clip", "seed", *(field.name for field in fields(Curves))]
    write_csv(folder / "comparison-curves.csv", header, _curve_rows(compared))


def _curve_rows(compared: Sequence[Comparison]) -> Iterator[Sequence[Any]]:
    for each in compared:
        for arm in ARMS:
            by_seed = zip(each.pairing.pairs, *astuple(each.curves[arm]), strict=True)
            for pair, *curves in by_seed:
                run = each.problem.name, each.pairing.name, pair[arm].settings["clip"]
                yield from ((*run, pair[arm].seed, *point) for point in zip(*curves, strict=True))


def _summary_row(each: Comparison) -> dict[str, Any]:
    judgement = each.judgement
    low, high = judgement.interval or (None, None)
    row = {
        "problem": each.problem.name,
        "learner": each.pairing.name,
        "measure": each.problem.measure,
        "seeds": each.seeds,
        "verdict": judgement.verdict,
        "reason": judgement.reason,
        "pairs_counted": each.seeds,
        "difference": judgement.difference,
        "interval_low": low,
        "interval_high": high,
        "margin": each.problem.margin,
    }
    for arm, label in zip(ARMS, LABELS.values(), strict=True):
        score = each.curves[arm].score[:, -1]
        row |= {
            f"{label}_mean": score.mean(),
            f"{label}_median": np.median(score),
            f"{label}_learned": each.seeds - each.failed(arm),
            f"{label}_steps_to_learn": each.spent_to_learn(arm, "steps"),
            f"{label}_cpu_seconds_to_learn": each.spent_to_learn(arm, "cpu_seconds"),
        }
    typical = {"clipped_iqm": each.typical(0), "unclipped_iqm": each.typical(1)}
    return row | typical | {"unit": each.problem.unit}
