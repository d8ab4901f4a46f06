"""One learner's two arms, and the verdict on the claim that clipping makes no difference to it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from clipenvs._checks import Array

from .._curve import COLUMNS
from .._plots import LABELS
from .._runner.run import Json
from .._study import Study
from .._verdicts import TRIMMED, Interval, Verdict, equivalence, interquartile_mean
from .plan import Pairing, Problem

WORDS = {
    Verdict.HOLDS: "insensitive",
    Verdict.FAILS: "sensitive",
    Verdict.INCONCLUSIVE: "inconclusive",
}
CURVE_COLUMNS = ["problem", "learner", "clip", "seed", *COLUMNS]


def judge(first: Array, second: Array, problem: Problem) -> Json:
    """Each arm holds one final figure of merit for each seed."""
    gap = Interval.of_difference(first, second)
    # An arm speaks for a learner that works only if its failures all fall in the trimmed quarter.
    works = [np.mean(~problem.has_learned(arm)) <= TRIMMED for arm in (first, second)]
    verdict = equivalence(gap, problem.margin, both_learned=all(works), either_learned=any(works))
    reason = "" if verdict == equivalence(gap, problem.margin) else "too few learned"
    return {
        "verdict": WORDS[verdict],
        "reason": reason if gap.is_bounded else "too few seeds",
        "pairs_counted": len(first),
        "difference": gap.value,
        "interval_low": gap.low if gap.is_bounded else None,
        "interval_high": gap.high if gap.is_bounded else None,
        "margin": problem.margin,
    }


def summary_row(pairing: Pairing, study: Study) -> Json:
    """A row of comparison.csv. In the control, the "unclipped" arm is the one on other seeds."""
    problem = pairing.problem
    arms = {
        label: {name: np.array([study[run][name] for run in runs]) for name in COLUMNS}
        for label, runs in zip(LABELS.values(), pairing.arms, strict=True)
    }
    first, second = (problem.merit(curves["score"][:, -1]) for curves in arms.values())
    row: Json = {"problem": problem.name, "learner": pairing.name, "measure": problem.measure}
    row |= {"seeds": len(first), **judge(first, second, problem)}
    for label, curves in arms.items():
        has_learned = problem.has_learned(problem.merit(curves["score"]))
        row |= {
            f"{label}_mean": curves["score"][:, -1].mean(),
            f"{label}_median": np.median(curves["score"][:, -1]),
            f"{label}_learned": has_learned[:, -1].sum(),
        }
        for name in ("steps", "cpu_seconds"):  # a seed that never learns counts as infinity
            spent = np.where(has_learned, curves[name], np.inf).min(axis=1)
            row[f"{label}_{name}_to_learn"] = np.median(spent)
    return row | {
        "clipped_iqm": float(interquartile_mean(first)),
        "unclipped_iqm": float(interquartile_mean(second)),
        "unit": problem.unit,
        "clipped_arm": pairing.clipped_arm,
    }


def curve_rows(pairing: Pairing, study: Study) -> Iterator[Sequence[Any]]:
    for run in pairing.runs:
        names = pairing.problem.name, pairing.name, run.settings["clip"], run.seed
        for point in zip(*(study[run][name] for name in COLUMNS), strict=True):
            yield *names, *point
