"""The pieces of a report. Whatever is not marked as `Html` is text, and gets escaped."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from typing import Literal

Colour = Literal["green", "red", "yellow", "blue"]  # known to page.html and to the terminal


class Html(str):
    """Markup that goes into a page as it is."""


def as_html(value: object) -> Html:
    return value if isinstance(value, Html) else Html(escape(str(value)))


def badge(text: str, colour: Colour) -> Html:
    return Html(f'<span class="verdict {colour}">{as_html(text)}</span>')


def embedded(png: bytes) -> Html:
    """The `src` of an image that lives in the page."""
    return Html(f"data:image/png;base64,{b64encode(png).decode()}")


def row(cells: Iterable[object], tag: Literal["td", "th"] = "td") -> Html:
    inside = "".join(f"<{tag}>{as_html(cell)}</{tag}>" for cell in cells)
    return Html(f"<tr>{inside}</tr>")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    inside = row(header, "th") + "".join(map(row, rows))
    return Html(f'<div class="scroll"><table>{inside}</table></div>')
