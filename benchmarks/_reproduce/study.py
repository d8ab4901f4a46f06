"""`clipenvs reproduce`, and the tables of its report. The prose is in report.html."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from .._agents import clipped_arm
from .._lander_optimum import optimal_cost
from .._plots import LABELS
from .._report import Badge, Table, show
from .._starts import paper_starts
from .._study import Request, conducted
from .._verdicts import Interval, Verdict
from . import claims, experiments, figures
from .claims import Section, figure
from .experiments import CARTPOLE, LANDER
from .measurements import BOTH, Comparison, measure
from .mechanism import BATCHES, ESTIMATORS, SUBSTEPS, Probe
from .tables import write_data

_FIGURES = (figures.headline, figures.straight_line, figures.lander, figures.cartpole, figures.why)


def conduct(asked: Request) -> None:
    with conducted(asked, "clipenvs reproduce") as study:
        measured = measure([each.as_asked(asked) for each in experiments.EXPERIMENTS], study)
        if measured is None:
            return
        sections = claims.judge(measured)
        write_data(study.folder, measured, sections)
        show([_summary(sections)])
        if asked.quick:
            print("A quick run has too few seeds for a verdict on learning.")
        if study.folder != asked.out:
            print(f"The full report in {asked.out} is left as it was.")
        verdicts = Counter(each.verdict for section in sections for each in section.findings)
        study.write_report(
            "_reproduce/report.html",
            figures={
                draw.__name__: draw(
                    measured, study.folder / f"{draw.__name__.replace('_', '-')}.png"
                )
                for draw in _FIGURES
            },
            sections={section.name: section for section in sections},
            tally=[each.badge(f"{each}: {verdicts[each]}") for each in Verdict],
            lander_spread=_lander_spread(measured.on(LANDER)),
            default_arm=clipped_arm(measured.comparisons["lander-default"].experiment.resolved),
            gaps=_gaps(measured.probes),
            policies=_policies(measured.probes),
            settings=_settings(measured.comparisons.values()),
            starts=_starts(),
        )


def _summary(sections: Sequence[Section]) -> Table:
    rows: list[Sequence[object]] = []
    for section in sections:
        rows.append([Badge(section.heading, "bold"), "", ""])
        rows += [
            [f"  {each.claim}", each.result, each.verdict.badge()] for each in section.findings
        ]
    return Table(["Claim", "Result", "Verdict"], rows, words=(0, 1, 2))


def _lander_spread(comparisons: Sequence[Comparison]) -> Table:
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
    return Table(["Final cost above the optimum", "Best", "Median", "Worst", "Free fall"], rows)


def _gaps(probes: Sequence[Probe]) -> Table:
    def written(gap: Interval) -> str:
        return f"{figure(gap.value)}% [{figure(gap.low)}, {figure(gap.high)}]"

    rows = [
        [probe.policy.title, "dt" if substeps == 1 else f"dt/{substeps}"]
        + [written(probe.gap(estimator, substeps)) for estimator in ESTIMATORS]
        for probe in probes
        for substeps in SUBSTEPS
    ]
    return Table(["Gap at this policy", "Step", *ESTIMATORS], rows)


def _policies(probes: Sequence[Probe]) -> Table:
    rows = []
    for probe in probes:
        policy, cost = probe.policy, -probe.batches[1].expected_return[:, 0].mean()
        weights = ", ".join(f"{weight:g}" for weight in policy.weights)
        episodes = f"{BATCHES * policy.episodes:,}"
        rows.append([policy.title, weights, policy.noise, f"{cost:.3g}", episodes, policy.horizon])
    return Table(["Policy", "Bias and weights", "Noise", "Cost", "Episodes", "Most steps"], rows)


def _settings(comparisons: Iterable[Comparison]) -> Table:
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
    return Table(["Experiment", *header], rows)


def _starts() -> Table:
    header = ["Start", "Lander h", "Lander v", "Optimum", "at dt = 0.01", "Cart x", "Pole angle"]
    rows = []
    for k, (lander, cart) in enumerate(zip(*map(paper_starts, (LANDER, CARTPOLE)), strict=True)):
        numbers = [*lander[:2], optimal_cost(lander), optimal_cost(lander, 0.01), cart[0], cart[2]]
        rows.append([str(k + 1), *(f"{x:.3f}" for x in numbers)])
    return Table(header, rows)
