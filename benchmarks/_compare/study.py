"""`clipenvs compare`, on the paper's two problems."""

import json
from statistics import median

from .._files import make_writable_folder, write_csv
from .._report import show
from .._runner.run import Json
from .._study import Request, Study, conducted
from .._verdicts import CONFIDENCE
from . import comparison, figure, summary
from .plan import STUDY, Pairing, plan, runs_of


def conduct(asked: Request) -> None:
    if asked.merge:
        if asked.quick:
            raise ValueError("give --quick or --merge, not both: a quick run has no verdicts")
        if asked.merge.resolve() == (asked.out / "comparison.csv").resolve():
            raise ValueError(f"the study itself writes {asked.merge}: give --merge another name")
        summary.read(asked.merge)
        make_writable_folder(asked.merge.parent)
    pairings = plan(asked)
    with conducted(asked, "clipenvs compare", quick_goes_apart=True) as study:
        study.finish(runs_of(pairings))
        if not (whole := [each for each in pairings if study.has(each.runs)]):
            return
        rows = [comparison.summary_row(each, study) for each in whole]
        curves = (row for each in whole for row in comparison.curve_rows(each, study))
        write_csv(study.folder / "comparison.csv", list(rows[0]), (row.values() for row in rows))
        write_csv(study.folder / "comparison-curves.csv", comparison.CURVE_COLUMNS, curves)
        show(tables := summary.tables(rows))
        print("Scores are interquartile means. Failed runs are counted clipped, then unclipped.")
        for arm, names in (arms := summary.clipped_arms(rows)).items():
            print(f"The clipped arm of {names} has {arm}.")
        if asked.quick:
            print("A quick run has too few seeds for a verdict.")
        study.write_report(
            "_compare/report.html",
            left_out=[
                f"{each.name}, {each.problem.name}" for each in pairings if each not in whole
            ],
            figure=figure.draw(rows, study.folder / "comparison.png"),
            tables=tables,
            clipped_arms=arms,
            settings=[_settings(each, study) for each in whole if not each.is_control],
            design=STUDY,
            confidence=CONFIDENCE,
        )
        if asked.merge:
            summary.merge(asked.merge, rows)
            print(f"Merged into {asked.merge}, and drawn in {asked.merge.with_suffix('.png')}.")


def _settings(pairing: Pairing, study: Study) -> Json:
    clipped = pairing.arms[0]
    settings = clipped[0].settings
    return {
        "name": f"{pairing.name}, {pairing.problem.title.lower()}",
        "listed": json.dumps(settings.get("defaults", settings["hyperparameters"])),
        **{key: median(study[run][key][-1] for run in clipped) for key in ("steps", "cpu_seconds")},
    }
