"""Where a report may go, and the frame that every report shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from string import Template
from typing import ClassVar

from .._files import write_text
from .markup import Html, as_html


@dataclass(frozen=True)
class Page:
    """One command's report. `template` is its body, which may use $command and $notice."""

    name: ClassVar[str] = "report.html"

    command: str
    title: str
    template: Traversable
    data: str  # the files beside the page that hold its numbers
    quick_means: str  # what --quick leaves out

    def folder_for(self, out: Path, quick: bool) -> Path:
        """Where the report can go without replacing a fuller one, or someone else's."""
        if not (out / self.name).exists():
            return out
        with (out / self.name).open(errors="replace") as file:
            head = file.read(500)
        if f'content="{self._command(quick=False)}"' in head:
            return self.folder_for(out / "quick", quick) if quick else out
        if f'content="{self._command(quick=True)}"' in head:
            return out
        raise FileExistsError(
            f"{out / self.name} is not from `{self.command}`, and would be lost: choose another "
            "folder with --out"
        )

    def write(
        self, folder: Path, quick: bool, versions: Mapping[str, Sequence[str]], **fields: object
    ) -> None:
        """`fields` fill the template's other places."""
        command = self._command(quick=quick)
        notice = f"This is a <code>--quick</code> run: {as_html(self.quick_means)}."
        notice = Html(f'<p class="notice">{notice}</p>' if quick else "")
        page = _fill(
            files(__package__) / "page.html",
            command=command,
            title=self.title,
            body=_fill(self.template, command=command, notice=notice, **fields),
            data=self.data,
            versions=", ".join(f"{name} {' and '.join(used)}" for name, used in versions.items()),
        )
        write_text(folder / self.name, page)

    def _command(self, *, quick: bool) -> str:
        return f"{self.command} --quick" if quick else self.command


def _fill(template: Traversable, **fields: object) -> Html:
    markup = {name: as_html(value) for name, value in fields.items()}
    return Html(Template(template.read_text("utf-8")).substitute(markup))
