"""report.html: one file that needs no network, script or neighbour."""

from base64 import b64encode
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from .._files import write_text
from .._lander_optimum import optimal_cost
from .._plots import LABELS
from .._starts import paper_starts
from . import figures
from .claims import Finding, Section, figure
from .experiments import CARTPOLE, LANDER
from .measurements import BOTH, Comparison, Measurements
from .rules import FEWEST_SEEDS, Verdict

NAME = "report.html"
_FULL, _QUICK = "clipenvs reproduce", "clipenvs reproduce --quick"
_FIGURES = (figures.headline, figures.straight_line, figures.lander, figures.cartpole)
_QUICK_NOTICE = (
    '<p class="notice">This is a <code>--quick</code> run: a tenth of the iterations, and fewer '
    f"than the {FEWEST_SEEDS} seeds that a verdict on learning needs.</p>"
)


def folder_for(out: Path, quick: bool) -> Path:
    """Where the report can go without replacing a fuller one, or someone else's."""
    if not (out / NAME).exists():
        return out
    with (out / NAME).open(errors="replace") as file:
        head = file.read(500)
    if f'content="{_FULL}"' in head:
        return folder_for(out / "quick", quick) if quick else out
    if f'content="{_QUICK}"' in head:
        return out
    raise FileExistsError(
        f"{out / NAME} is not from `{_FULL}`, and would be lost: choose another folder with --out"
    )


def write_report(
    folder: Path, measured: Measurements, sections: Sequence[Section], quick: bool
) -> None:
    """Write the page, and each of its figures as a PNG beside it."""
    pictures = {
        draw.__name__: draw(measured, folder / f"{draw.__name__.replace('_', '-')}.png")
        for draw in _FIGURES
    }
    verdicts = Counter(each.verdict for section in sections for each in section.findings)
    page = Template(files(__package__).joinpath(NAME).read_text("utf-8")).substitute(
        {f"{name}_png": b64encode(png).decode() for name, png in pictures.items()}
        | {f"{section.name}_findings": _findings(section) for section in sections},
        command=_QUICK if quick else _FULL,
        notice=_QUICK_NOTICE if quick else "",
        tally=" ".join(_badge(verdict, f": {verdicts[verdict]}") for verdict in Verdict),
        overview="".join(map(_overview, sections)),
        lander_spread=_lander_spread(measured.on(LANDER)),
        settings=_settings(measured.comparisons.values()),
        starts=_starts(),
        versions=escape(", ".join(f"{k} {' and '.join(v)}" for k, v in measured.versions.items())),
    )
    write_text(folder / NAME, page)


def _badge(verdict: Verdict, suffix: str = "") -> str:
    return f'<span class="verdict {verdict.name.lower()}">{verdict}{suffix}</span>'


def _cells(tag: str, texts: Iterable[object]) -> str:
    return "".join(f"<{tag}>{escape(str(text))}</{tag}>" for text in texts)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = "".join(f"<tr>{_cells('td', row)}</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{_cells("th", header)}</tr>{body}</table></div>'


def _overview(section: Section) -> str:
    heading = f'<a href="#{section.name}">{section.title}</a>: {section.figure_of_merit}'
    return f"<tr><th>{heading}</th>{_cells('th', ['Clipped', 'Unclipped', 'Verdict'])}</tr>" + (
        "".join(
            f"<tr>{_cells('td', [each.claim, each.clipped, each.unclipped])}"
            f"<td>{_badge(each.verdict)}</td></tr>"
            for each in section.findings
        )
    )


def _findings(section: Section) -> str:
    by_rule: dict[str, list[Finding]] = {}
    for each in section.findings:
        by_rule.setdefault(each.rule, []).append(each)
    return "".join(
        "".join(
            f'<div class="finding"><b>{escape(each.claim)}</b>{_badge(each.verdict)}'
            f"<p>{escape(each.evidence)}</p></div>"
            for each in findings
        )
        + f'<p class="rule">Rule: {escape(rule)}</p>'
        for rule, findings in by_rule.items()
    )


def _lander_spread(comparisons: Sequence[Comparison]) -> str:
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
    return _table(["Final cost above the optimum", "Best", "Median", "Worst", "Free fall"], rows)


def _settings(comparisons: Iterable[Comparison]) -> str:
    rows = []
    for comparison in comparisons:
        each = comparison.experiment
        actor, critic = (each.resolved[key] for key in ("learning_rate", "critic_learning_rate"))
        rows.append(
            [
                f"{'Lander' if each.env_id == LANDER else 'Cart-pole'}: {each.title}",
                {"sgd": "SGD", "adam": "Adam"}[each.resolved["optimizer"]],
                np.format_float_positional(actor),
                "" if each.agent == "BPTT" else np.format_float_positional(critic),
                f"{each.iterations:,}",
                f"0 to {each.seeds - 1}",
                str(sum(curves.diverged.sum() for curves in comparison.curves.values())),
            ]
        )
    header = ["Optimiser", "Actor rate", "Critic rate", "Iterations", "Seeds", "Diverged"]
    return _table(["Experiment", *header], rows)


def _starts() -> str:
    header = ["Start", "Lander h", "Lander v", "Optimum", "at dt = 0.01", "Cart x", "Pole angle"]
    rows = []
    for k, (lander, cart) in enumerate(zip(*map(paper_starts, (LANDER, CARTPOLE)), strict=True)):
        numbers = [*lander[:2], optimal_cost(lander), optimal_cost(lander, 0.01), cart[0], cart[2]]
        rows.append([str(k + 1), *(f"{x:.3f}" for x in numbers)])
    return _table(header, rows)
