"""The comparison with a row for each learner and problem: what its tables and figure are made of.

`python -m clipbench._compare.summary FILE.csv` draws FILE.png, and prints the tables as Markdown.
"""

import csv
import sys
from collections.abc import Sequence
from pathlib import Path

from .._files import write_csv
from .._report import Badge, Table
from .._runner.run import Json
from .._verdicts import CONFIDENCE
from . import figure
from .comparison import WORDS
from .plan import CONTROL, PROBLEMS, STUDY

FORMAT = 1
_COLUMNS = {
    **dict.fromkeys(["problem", "learner", "clipped_arm"], str),
    **dict.fromkeys(["seeds", "clipped_learned", "unclipped_learned"], int),
    **dict.fromkeys(["clipped_iqm", "unclipped_iqm", "difference"], float),
    **dict.fromkeys(["interval_low", "interval_high"], lambda text: float(text) if text else None),
    **dict.fromkeys(["verdict", "reason"], str),
}
_HEADER = ["Learner", "Seeds", "Clipped", "Unclipped", f"Difference [{CONFIDENCE:.0%}]", "Failed"]
_ORDER = [(problem, name) for problem in PROBLEMS for name in [*STUDY["learners"], CONTROL]]
_VERDICTS = {word: verdict for verdict, word in WORDS.items()}


def read(path: Path) -> list[Json]:
    """A table that does not exist yet is empty."""
    if path.suffix.lower() != ".csv":
        raise ValueError(f"a summary's name must end in .csv, got {path}")
    if not path.exists():
        return []
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            lines = list(table := csv.DictReader(file))
            if table.fieldnames != ["format", *_COLUMNS]:
                raise ValueError("it has other columns")
        if any(int(line["format"]) != FORMAT for line in lines):
            raise ValueError("it has another format: upgrade clipenvs")
        rows = [{name: kind(line[name]) for name, kind in _COLUMNS.items()} for line in lines]  # type: ignore[operator]
        if any(_name(row) not in _ORDER or row["verdict"] not in _VERDICTS for row in rows):
            raise ValueError("it has an unknown problem, learner or verdict")
    except (ValueError, TypeError, csv.Error) as error:
        raise ValueError(f"{path} is not a summary from `compare --merge`: {error}") from error
    return rows


def merge(path: Path, rows: Sequence[Json]) -> None:
    """Put `rows` in place of the table's rows of the same names, and draw it beside itself."""
    known = {_name(row): row for row in [*read(path), *rows]}
    merged = [known[name] for name in _ORDER if name in known]
    cells = ([FORMAT, *(row[column] for column in _COLUMNS)] for row in merged)
    write_csv(path, ["format", *_COLUMNS], cells)
    figure.draw(merged, path.with_suffix(".png"))


def _name(row: Json) -> tuple[str, str]:
    return row["problem"], row["learner"]


def tables(rows: Sequence[Json]) -> list[Table]:
    return [
        Table(
            [*_HEADER, "Verdict"],
            own,
            title=f"{problem.title}: {problem.unit}, margin {problem.margin:g}",
            words=(0, 6),
        )
        for problem in PROBLEMS.values()
        if (own := [_cells(row) for row in rows if row["problem"] == problem.name])
    ]


def _cells(row: Json) -> list[object]:
    digits = 2 if PROBLEMS[row["problem"]].measure == "cost" else 1
    difference = f"{row['difference']:+z.{digits}f}"
    if row["interval_low"] is not None:
        difference += f" [{row['interval_low']:+z.{digits}f}, {row['interval_high']:+z.{digits}f}]"
    arms, seeds = ("clipped", "unclipped"), row["seeds"]
    return [
        row["learner"],
        seeds,
        *(f"{row[f'{arm}_iqm']:.{digits}f}" for arm in arms),
        difference,
        ", ".join(str(seeds - row[f"{arm}_learned"]) for arm in arms),
        _VERDICTS[row["verdict"]].badge(": ".join(filter(None, [row["verdict"], row["reason"]]))),
    ]


def clipped_arms(rows: Sequence[Json]) -> dict[str, str]:
    """Each thing that a clipped arm includes, and the learners whose does."""
    learners: dict[str, dict[str, None]] = {}
    for row in rows:
        if row["learner"] != CONTROL:
            learners.setdefault(row["clipped_arm"], {})[row["learner"]] = None
    return {arm: ", ".join(names) for arm, names in learners.items()}


def as_markdown(rows: Sequence[Json]) -> str:
    lines = []
    for table in tables(rows):
        lines += [
            f"| {' | '.join([table.title, *table.header[1:]])} |",
            "|---|" + "--:|" * 5 + "---|",
        ]
        for row in table.rows:
            cells = (cell.text if isinstance(cell, Badge) else str(cell) for cell in row)
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    lines += [
        f"- The clipped arm of {names} has {arm}." for arm, names in clipped_arms(rows).items()
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    summary = read(table_path := Path(sys.argv[1]))
    figure.draw(summary, table_path.with_suffix(".png"))
    print(as_markdown(summary))
