"""Tables for the terminal, and report.html: one file that needs no network, script or neighbour."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
import rich.box
import rich.console
import rich.table
from rich.text import Text

from ._files import write_text

_NAME = "report.html"
TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["png"] = lambda data: f"data:image/png;base64,{b64encode(data).decode()}"


class Badge(NamedTuple):
    text: str
    colour: str  # one that _page.html and the terminal both know


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""
    words: Sequence[int] = (0,)  # the columns that are not numbers


def show(tables: Iterable[Table]) -> None:
    for each in tables:
        table = rich.table.Table(
            title=Text(each.title, "bold"),
            title_justify="left",
            box=rich.box.SIMPLE_HEAD,
            show_edge=False,
            pad_edge=False,
            padding=0,
        )
        for index, heading in enumerate(each.header):
            if index in each.words:  # may wrap, but not within a word
                longest = max(
                    (len(word) for row in each.rows for word in _text(row[index]).split(" ")),
                    default=0,
                )
                table.add_column(Text(heading), min_width=longest)
            else:
                table.add_column(Text(f" {heading}"), justify="right", no_wrap=True)
        for row in each.rows:
            table.add_row(*map(_text, row))
        if each.rows:
            rich.console.Console().print(table, "", crop=False)


def _text(cell: object) -> Text:
    return Text(*cell) if isinstance(cell, Badge) else Text(str(cell))


def folder_for(out: Path, command: str, quick: bool) -> Path:
    """Where a report can go without replacing a fuller one, or someone else's."""
    if not (out / _NAME).exists():
        return out
    with (out / _NAME).open(errors="replace") as file:
        head = file.read(500)
    if f'content="{command}"' in head:
        return folder_for(out / "quick", command, quick) if quick else out
    if f'content="{command} --quick"' in head:
        return out
    raise FileExistsError(
        f"{out / _NAME} is not from `{command}`, and would be lost: choose another folder "
        "with --out"
    )


def write_page(folder: Path, template: str, command: str, quick: bool, **fields: object) -> Path:
    """`template` extends _page.html, and is named from this folder."""
    command = f"{command} --quick" if quick else command
    page = TEMPLATES.get_template(template).render(command=command, quick=quick, **fields)
    write_text(folder / _NAME, page)
    return folder / _NAME
