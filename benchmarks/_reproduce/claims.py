"""Each claim of the paper, beside what was measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clipenvs._checks import Array

from . import rules
from .measurements import BOTH, Comparison, Curves, Measurements
from .rules import Gap, Verdict
from .straight_line import HEADINGS, TIME_STEPS, true_gradient


@dataclass(frozen=True)
class Finding:
    claim: str
    clipped: str
    unclipped: str
    verdict: Verdict
    evidence: str
    rule: str


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    figure_of_merit: str
    findings: list[Finding]


def judge(measured: Measurements) -> list[Section]:
    of = measured.comparisons
    line = [
        _misleading("Unclipped, the gradient vanishes", measured, [0.0], TIME_STEPS[:1]),
        _misleading("Unclipped, it can point the wrong way", measured, [1.0], TIME_STEPS[:1]),
        _misleading("A smaller dt cures neither", measured, [0.0, 1.0], TIME_STEPS[1:]),
    ]
    lander = [
        _cheaper("Clipping lowers BPTT's cost", of["lander-bptt"]),
        _cheaper("Clipping lowers DHP's cost", of["lander-dhp"]),
        _unaffected("Clipping hardly affects HDP", of["lander-hdp"]),
        _cheaper("BPTT still needs it at dt = 0.01", of["lander-small-dt"]),
        _cheaper("Our default BPTT too (not in the paper)", of["lander-default"]),
    ]
    stability = [
        _steadier("Clipping steadies BPTT", of["lander-bptt"]),
        _steadier("Clipping steadies DHP", of["lander-dhp"]),
    ]
    cartpole = [
        _solves("Clipped BPTT solves it", of["cartpole-bptt"]),
        _solves("Clipped DHP solves it: fast critic", of["cartpole-dhp"]),
        _solves("Clipped DHP solves it: fast actor", of["cartpole-dhp-swapped"]),
        _cannot("Unclipped BPTT cannot", [of["cartpole-bptt"]]),
        _cannot(
            "Unclipped DHP cannot, with either", [of["cartpole-dhp"], of["cartpole-dhp-swapped"]]
        ),
    ]
    return [
        Section("line", "Straight line", "gradients that lead downhill", line),
        Section("lander", "Lander", "median cost above the optimum", lander),
        Section("stability", "Lander", "median setback late in training", stability),
        Section("cartpole", "Cart-pole", "runs that balance every start", cartpole),
    ]


def final_gap(comparison: Comparison) -> Gap:
    return rules.paired_gap(*_final_excess(comparison))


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
    )


def _final_excess(comparison: Comparison) -> tuple[Array, Array]:
    return comparison.excess(True)[:, -1], comparison.excess(False)[:, -1]


def _paired(claim: str, clipped: Array, unclipped: Array, verdict: Verdict, rule: str) -> Finding:
    gap = rules.paired_gap(clipped, unclipped)
    interval = (
        f"{rules.CONFIDENCE:.0%} interval {figure(gap.low, '+')} to {figure(gap.high, '+')}"
        if np.isfinite(gap.low)
        else "too few seeds for an interval"
    )
    return Finding(
        claim,
        f"{figure(float(np.median(clipped)))}%",
        f"{figure(float(np.median(unclipped)))}%",
        verdict,
        f"Clipped is lower in {np.sum(clipped < unclipped)} of {len(clipped)} seeds. The gap is "
        f"{figure(gap.median, '+')} points ({interval}).",
        rule,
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
    verdict = rules.advantage(rules.paired_gap(clipped, unclipped))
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
    return Finding(claim, _of(*clipped), _of(*unclipped), verdict, evidence, rules.CONSISTENT)


def _cannot(claim: str, comparisons: Sequence[Comparison]) -> Finding:
    clipped, unclipped = (_tally([each.curves[clip] for each in comparisons]) for clip in BOTH)
    durations = np.concatenate([each.curves[False].duration for each in comparisons])
    evidence = (
        f"Unclipped, the mean duration starts at {np.median(durations[:, 0]):.0f} steps and ends "
        f"at {np.median(durations[:, -1]):.0f} (medians). The longest at any checkpoint is "
        f"{durations.max():.0f}."
    )
    verdict = rules.never(unclipped[0], min(each.experiment.seeds for each in comparisons))
    return Finding(claim, _of(*clipped), _of(*unclipped), verdict, evidence, rules.NEVER)


def _of(solved: int, seeds: int) -> str:
    return f"{solved} of {seeds}"
