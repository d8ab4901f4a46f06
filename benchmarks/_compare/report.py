"""What goes into the report of `clipenvs compare`. Its prose is in report.html."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np

from .._report import Html, Page, as_html, badge, embedded, table
from . import figure, tables
from .comparison import Comparison, by_problem
from .plan import PROBLEMS, STUDY
from .verdict import COLOURS, CONFIDENCE, FEWEST_PAIRS

PAGE = Page(
    command="clipenvs compare",
    title="Who needs clipping?",
    template=files(__package__) / "report.html",
    data="comparison.csv and comparison-curves.csv",
    quick_means=f"a tenth of each budget, and fewer than the {FEWEST_PAIRS} seeds that a verdict "
    "needs",
)


def write_report(
    folder: Path,
    compared: Sequence[Comparison],
    left_out: Sequence[str],
    versions: Mapping[str, Sequence[str]],
    quick: bool,
) -> None:
    """Write the page, and its figure beside it. `left_out` names the rows in which a run broke."""
    rows = [each for each in compared if not each.pairing.is_control]
    broken = f"Left out, because a run raised an error: {as_html('; '.join(left_out))}."
    PAGE.write(
        folder,
        quick,
        versions,
        left_out=Html(f'<p class="notice">{broken}</p>' if left_out else ""),
        figure_png=embedded(figure.draw(compared, folder / "comparison.png")),
        model_free=_tally([each for each in rows if each.pairing.is_model_free]),
        model_based=_tally([each for each in rows if not each.pairing.is_model_free]),
        results=Html("".join(map(_results, by_problem(compared).values()))),
        settings=_settings(rows),
        confidence=f"{CONFIDENCE:.0%}",
        starts=f"{STUDY['scoring']['starts']:,}",
        first_seed=f"{STUDY['design']['first_seed']:,}",
        **{f"{name}_learned": f"{problem.learned:g}" for name, problem in PROBLEMS.items()},
    )


def _tally(rows: Sequence[Comparison]) -> Html:
    counts = Counter(each.judgement.verdict for each in rows)
    badges = (badge(f"{name}: {counts[name]}", COLOURS[name]) for name in COLOURS if counts[name])
    return Html(" ".join(badges) or "not run")


def _results(group: Sequence[Comparison]) -> str:
    rows = [
        [*tables.cells(each), badge(tables.verdict_of(each), COLOURS[each.judgement.verdict])]
        for each in group
    ]
    heading = f"<h3>{as_html(tables.caption(group[0].problem))}</h3>"
    return heading + table([*tables.HEADER, "Verdict"], rows)


def _settings(rows: Sequence[Comparison]) -> Html:
    blocks = []
    for each in rows:
        settings, curves = each.pairing.pairs[0][0].settings, each.curves[0]
        steps, seconds = np.median(curves.steps[:, -1]), np.median(curves.cpu_seconds[:, -1])
        summary = (
            f"{each.pairing.name}, {each.problem.title.lower()}: a clipped run takes "
            f"{steps:,.0f} env steps and {seconds:.1f} CPU seconds"
        )
        listed = json.dumps(settings.get("defaults", settings["hyperparameters"]))
        blocks.append(
            f"<details><summary>{as_html(summary)}</summary><code>{as_html(listed)}</code></details>"
        )
    return Html("".join(blocks))
