"""What goes into the report of `clipenvs reproduce`. Its prose is in report.html."""

from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np

from .._lander_optimum import optimal_cost
from .._plots import LABELS
from .._report import Html, Page, badge, embedded, row, table
from .._starts import paper_starts
from . import figures
from .claims import Finding, Section, figure
from .experiments import CARTPOLE, LANDER
from .measurements import BOTH, Comparison, Measurements
from .mechanism import BATCHES, ESTIMATORS, SUBSTEPS, Interval, Probe
from .rules import FEWEST_SEEDS, Verdict

PAGE = Page(
    command="clipenvs reproduce",
    title="Does clipping matter?",
    template=files(__package__) / "report.html",
    data="claims.csv, final.csv, curves.csv, straight-line.csv and estimates.csv",
    quick_means=f"a tenth of the iterations, and fewer than the {FEWEST_SEEDS} seeds that a "
    "verdict on learning needs",
)
_FIGURES = (figures.headline, figures.straight_line, figures.lander, figures.cartpole, figures.why)


def write_report(
    folder: Path, measured: Measurements, sections: Sequence[Section], quick: bool
) -> None:
    """Write the page, and each of its figures as a PNG beside it."""
    pictures = {
        draw.__name__: draw(measured, folder / f"{draw.__name__.replace('_', '-')}.png")
        for draw in _FIGURES
    }
    verdicts = Counter(each.verdict for section in sections for each in section.findings)
    PAGE.write(
        folder,
        quick,
        measured.versions,
        **{f"{name}_png": embedded(png) for name, png in pictures.items()},
        **{f"{section.name}_findings": _findings(section) for section in sections},
        tally=Html(" ".join(_badge(verdict, f": {verdicts[verdict]}") for verdict in Verdict)),
        overview=Html("".join(map(_overview, sections))),
        lander_spread=_lander_spread(measured.on(LANDER)),
        gaps=_gaps(measured.probes),
        policies=_policies(measured.probes),
        settings=_settings(measured.comparisons.values()),
        starts=_starts(),
    )


def _badge(verdict: Verdict, suffix: str = "") -> Html:
    return badge(f"{verdict}{suffix}", verdict.colour)


def _overview(section: Section) -> str:
    heading = Html(f'<a href="#{section.name}">{escape(section.heading)}</a>')
    return row([heading, "Result", "Verdict"], "th") + "".join(
        row([each.claim, each.result, _badge(each.verdict)]) for each in section.findings
    )


def _findings(section: Section) -> Html:
    by_rule: dict[str, list[Finding]] = {}
    for each in section.findings:
        by_rule.setdefault(each.rule, []).append(each)
    blocks = (
        "".join(
            f'<div class="finding"><b>{escape(each.claim)}</b>{_badge(each.verdict)}'
            f"<p>{escape(each.evidence)}</p></div>"
            for each in findings
        )
        + f'<p class="rule">Rule: {escape(rule)}</p>'
        for rule, findings in by_rule.items()
    )
    return Html("".join(blocks))


def _lander_spread(comparisons: Sequence[Comparison]) -> Html:
    rows = []
    for comparison in comparisons:
        for clip in BOTH:
            final = comparison.excess(clip)[:, -1]
            is_falling = np.isclose(comparison.curves[clip].cost[:, -1], comparison.free_fall, 0.01)
            rows.append(
                [f"{comparison.experiment.title}, {LABELS[clip]}"]
                + [f"{figure(x)}%" for x in np.quantile(final, [0, 0.5, 1])]
                + [f"{is_falling.sum()} of {len(final)}"]
            )
    return table(["Final cost above the optimum", "Best", "Median", "Worst", "Free fall"], rows)


def _gaps(probes: Sequence[Probe]) -> Html:
    def written(gap: Interval) -> str:
        return f"{figure(gap.value)}% [{figure(gap.low)}, {figure(gap.high)}]"

    rows = [
        [probe.policy.title, "dt" if substeps == 1 else f"dt/{substeps}"]
        + [written(probe.gap(estimator, substeps)) for estimator in ESTIMATORS]
        for probe in probes
        for substeps in SUBSTEPS
    ]
    return table(["Gap at this policy", "Step", *ESTIMATORS], rows)


def _policies(probes: Sequence[Probe]) -> Html:
    rows = []
    for probe in probes:
        policy, cost = probe.policy, -probe.batches[1].expected_return[:, 0].mean()
        weights = ", ".join(f"{weight:g}" for weight in policy.weights)
        episodes = f"{BATCHES * policy.episodes:,}"
        rows.append([policy.title, weights, policy.noise, f"{cost:.3g}", episodes, policy.horizon])
    return table(["Policy", "Bias and weights", "Noise", "Cost", "Episodes", "Most steps"], rows)


def _settings(comparisons: Iterable[Comparison]) -> Html:
    rows = []
    for comparison in comparisons:
        each = comparison.experiment
        rates = ["learning_rate"] + ["critic_learning_rate"] * (each.agent != "BPTT")
        actor, *critic = (np.format_float_positional(each.resolved[key]) for key in rates)
        rows.append(
            [
                f"{'Lander' if each.env_id == LANDER else 'Cart-pole'}: {each.title}",
                {"sgd": "SGD", "adam": "Adam"}[each.resolved["optimizer"]],
                actor,
                "".join(critic),
                f"{each.iterations:,}",
                f"0 to {each.seeds - 1}",
                str(sum(curves.diverged.sum() for curves in comparison.curves.values())),
            ]
        )
    header = ["Optimiser", "Actor rate", "Critic rate", "Iterations", "Seeds", "Diverged"]
    return table(["Experiment", *header], rows)


def _starts() -> Html:
    header = ["Start", "Lander h", "Lander v", "Optimum", "at dt = 0.01", "Cart x", "Pole angle"]
    rows = []
    for k, (lander, cart) in enumerate(zip(*map(paper_starts, (LANDER, CARTPOLE)), strict=True)):
        numbers = [*lander[:2], optimal_cost(lander), optimal_cost(lander, 0.01), cart[0], cart[2]]
        rows.append([str(k + 1), *(f"{x:.3f}" for x in numbers)])
    return table(header, rows)
