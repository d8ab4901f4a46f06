"""Each claim of the paper, beside what was measured."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from clipenvs._checks import Array

from .._verdicts import CONFIDENCE, Interval, Verdict
from . import rules
from .measurements import BOTH, Comparison, Curves, Measurements
from .mechanism import SCORE_FUNCTION, SUBSTEPS, TD_VALUE, THROUGH_MODEL
from .straight_line import HEADINGS, TIME_STEPS, true_gradient


@dataclass(frozen=True)
class Finding:
    """`result` says what was seen, in a few words. The two sides of it are also kept apart."""

    claim: str
    clipped: str
    unclipped: str
    verdict: Verdict
    evidence: str
    rule: str
    result: str


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    figure_of_merit: str
    findings: list[Finding]

    @property
    def heading(self) -> str:
        return f"{self.title}: {self.figure_of_merit}"


def judge(measured: Measurements) -> list[Section]:
    of = measured.comparisons
    line = [
        _misleading("Unclipped, the gradient vanishes", measured, [0.0], TIME_STEPS[:1]),
        _misleading("Unclipped, it can point the wrong way", measured, [1.0], TIME_STEPS[:1]),
        _misleading("A smaller dt cures neither", measured, [0.0, 1.0], TIME_STEPS[1:]),
    ]
    why = [
        _with_dt("REINFORCE's gap shrinks with dt", measured, SCORE_FUNCTION, shrinks=True),
        _with_dt("TD's gap shrinks with dt", measured, TD_VALUE, shrinks=True),
        _with_dt("The model gradient's gap stays", measured, THROUGH_MODEL, shrinks=False),
    ]
    lander = [
        _cheaper("Clipping lowers BPTT's cost", of["lander-bptt"]),
        _cheaper("Clipping lowers DHP's cost", of["lander-dhp"]),
        _unaffected("Clipping hardly affects HDP", of["lander-hdp"]),
        _cheaper("BPTT still needs it at dt = 0.01", of["lander-small-dt"]),
        _cheaper("Our default BPTT needs it too", of["lander-default"]),
    ]
    stability = [
        _steadier("Clipping steadies BPTT", of["lander-bptt"]),
        _steadier("Clipping steadies DHP", of["lander-dhp"]),
    ]
    cartpole = [
        _solves("Clipped BPTT learns to balance", of["cartpole-bptt"]),
        _cannot("Unclipped BPTT never does", [of["cartpole-bptt"]]),
        _solves("Clipped DHP learns (fast critic)", of["cartpole-dhp"]),
        _solves("Clipped DHP learns (fast actor)", of["cartpole-dhp-swapped"]),
        _cannot("Unclipped DHP never does", [of["cartpole-dhp"], of["cartpole-dhp-swapped"]]),
    ]
    return [
        Section("line", "Straight line", "the cost's gradient", line),
        Section("lander", "Lander", "cost above the optimum", lander),
        Section("stability", "Lander", "late setbacks", stability),
        Section("cartpole", "Cart-pole", "balancing every start", cartpole),
        Section("why", "Why", "the gap that clipping makes", why),
    ]


def final_gap(comparison: Comparison) -> Interval:
    """The median over seeds of unclipped minus clipped."""
    clipped, unclipped = _final_excess(comparison)
    return Interval.of_median(unclipped - clipped)


def setback(comparison: Comparison, clip: bool) -> Array:
    """By seed, the most that the excess rises above its best so far, in training's second half."""
    late = _second_half(comparison, comparison.excess(clip))
    return np.asarray((late - np.minimum.accumulate(late, axis=1)).max(axis=1))


def first_solved(comparison: Comparison, clip: bool) -> Array:
    """For each seed that has one, the first checkpoint at which every start is balanced."""
    balanced = comparison.curves[clip].balanced
    checkpoints = np.array(comparison.experiment.checkpoints(), dtype=np.float64)
    return np.asarray(checkpoints[balanced[balanced.any(axis=1)].argmax(axis=1)])


def figure(value: float, sign: str = "") -> str:
    """About two significant digits, and never an exponent."""
    size = abs(value)
    return f"{value:{sign}z,.{0 if size >= 10 else 1 if size >= 1 else 2 if size >= 0.1 else 3}f}"


def _second_half(comparison: Comparison, curves: Array) -> Array:
    experiment = comparison.experiment
    return curves[:, 2 * np.array(experiment.checkpoints()) >= experiment.iterations]


def _misleading(
    claim: str, measured: Measurements, y_weights: Sequence[float], time_steps: Sequence[float]
) -> Finding:
    cases = [(y_weight, dt) for y_weight in y_weights for dt in time_steps]
    clipped, unclipped = (
        np.array([measured.sweeps[*case, clip].gradient for case in cases]) for clip in BOTH
    )
    truth = true_gradient()
    error = float(np.abs(clipped - truth).max())
    as_claimed = [
        gradient * truth < 0 if y_weight else gradient == 0
        for (y_weight, _), gradient in zip(cases, unclipped, strict=True)
    ]
    share = float(np.mean(as_claimed))
    fault = " or ".join("of the wrong sign" if weight else "exactly zero" for weight in y_weights)
    return Finding(
        claim,
        f"{np.mean(clipped * truth > 0):.0%}",
        f"{np.mean(unclipped * truth > 0):.0%}",
        rules.at_every_heading(share, error),
        f"At dt = {' and '.join(f'{dt:g}' for dt in time_steps)}, the unclipped gradient is "
        f"{fault} at {share:.1%} of {len(HEADINGS)} headings. The clipped one is within "
        f"{error:.0e} of the closed form.",
        rules.EVERY_HEADING,
        f"at {share:.0%} of headings" if share in (0, 1) else f"at {share:.2%} of headings",
    )


def _with_dt(claim: str, measured: Measurements, estimator: str, *, shrinks: bool) -> Finding:
    left = np.array([astuple(probe.remaining(estimator)) for probe in measured.probes])
    coarse, fine = (
        _range([probe.gap(estimator, substeps).value for probe in measured.probes])
        for substeps in SUBSTEPS
    )
    values, lows, highs = left.T
    return Finding(
        claim,
        "",
        "",
        (rules.shrinks if shrinks else rules.persists)(lows, highs),
        f"Over {len(left)} policies, the unclipped estimate is off by {coarse} of the clipped one. "
        f"At a tenth of dt it is off by {fine}, and {_range(100 * values)} of the distance between "
        "them is left.",
        rules.SHRINKS if shrinks else rules.PERSISTS,
        f"{_range(100 * values)} left at dt/10",
    )


def _range(percentages: ArrayLike) -> str:
    return f"{figure(np.min(percentages))}% to {figure(np.max(percentages))}%"


def _final_excess(comparison: Comparison) -> tuple[Array, Array]:
    return comparison.excess(True)[:, -1], comparison.excess(False)[:, -1]


def _paired(claim: str, clipped: Array, unclipped: Array, verdict: Verdict, rule: str) -> Finding:
    gap = Interval.of_median(unclipped - clipped)
    interval = (
        f"{CONFIDENCE:.0%} interval {figure(gap.low, '+')} to {figure(gap.high, '+')}"
        if gap.is_bounded
        else "too few seeds for an interval"
    )
    with_it, without = (f"{figure(float(np.median(arm)))}%" for arm in (clipped, unclipped))
    return Finding(
        claim,
        with_it,
        without,
        verdict,
        f"Clipped is lower in {np.sum(clipped < unclipped)} of {len(clipped)} seeds. The gap is "
        f"{figure(gap.value, '+')} points ({interval}).",
        rule,
        f"{with_it} clipped, {without} not",
    )


def _cheaper(claim: str, comparison: Comparison) -> Finding:
    verdict = rules.advantage(final_gap(comparison))
    finding = _paired(claim, *_final_excess(comparison), verdict, rules.ADVANTAGE)
    # A learner can be ahead at the end and behind for most of the way there.
    clipped, unclipped = (np.median(comparison.excess(clip), axis=0) for clip in BOTH)
    behind = max(np.array(comparison.experiment.checkpoints())[clipped >= unclipped], default=0)
    if behind == comparison.experiment.iterations:
        return finding
    lead = f"The clipped median leads at every checkpoint after iteration {behind:,}."
    return replace(finding, evidence=f"{finding.evidence} {lead}")


def _steadier(claim: str, comparison: Comparison) -> Finding:
    clipped, unclipped = (setback(comparison, clip) for clip in BOTH)
    verdict = rules.advantage(Interval.of_median(unclipped - clipped))
    return _paired(claim, clipped, unclipped, verdict, rules.ADVANTAGE)


def _unaffected(claim: str, comparison: Comparison) -> Finding:
    finals = _final_excess(comparison)
    learned = np.median(finals, axis=1) < comparison.above_optimum(comparison.free_fall) / 2
    verdict = rules.no_effect(final_gap(comparison), both_learned=bool(learned.all()))
    return _paired(claim, *finals, verdict, rules.NO_EFFECT)


def _tally(curves: Sequence[Curves]) -> tuple[int, int]:
    solved = np.concatenate([each.balanced.any(axis=1) for each in curves])
    return int(solved.sum()), len(solved)


def _solves(claim: str, comparison: Comparison) -> Finding:
    clipped, unclipped = (_tally([comparison.curves[clip]]) for clip in BOTH)
    firsts, curves = first_solved(comparison, True), comparison.curves[True]
    halfway, *_, final = _second_half(comparison, curves.duration).mean(axis=0)
    evidence = (
        f"Those that solve it first do so between iterations {firsts.min():,.0f} and "
        f"{firsts.max():,.0f}, and {curves.balanced[:, -1].sum()} of them balance at the end."
        if firsts.size
        else f"No seed solves it in {comparison.experiment.iterations:,} iterations. The mean "
        f"duration is {halfway:.0f} steps halfway through, and {final:.0f} at the end."
    )
    verdict = rules.consistent(*clipped, late_rise=final / halfway - 1)
    sides, result = (_of(*clipped), _of(*unclipped)), f"{_of(*clipped)} runs balanced"
    return Finding(claim, *sides, verdict, evidence, rules.CONSISTENT, result)


def _cannot(claim: str, comparisons: Sequence[Comparison]) -> Finding:
    clipped, unclipped = (_tally([each.curves[clip] for each in comparisons]) for clip in BOTH)
    durations = np.concatenate([each.curves[False].duration for each in comparisons])
    evidence = (
        f"Unclipped, the mean duration starts at {np.median(durations[:, 0]):.0f} steps and ends "
        f"at {np.median(durations[:, -1]):.0f} (medians). The longest at any checkpoint is "
        f"{durations.max():.0f}."
    )
    verdict = rules.never(unclipped[0], min(each.experiment.seeds for each in comparisons))
    sides, result = (_of(*clipped), _of(*unclipped)), f"{_of(*unclipped)} runs balanced"
    return Finding(claim, *sides, verdict, evidence, rules.NEVER, result)


def _of(solved: int, seeds: int) -> str:
    return f"{solved} of {seeds}"
