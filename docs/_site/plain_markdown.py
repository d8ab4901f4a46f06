"""Lets the pages be plain Markdown, with nothing in them that only Sphinx can read."""

import re
from pathlib import Path
from textwrap import indent
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

_LINK = re.compile(r"\[([^\]]+)\]\(([^)#:]+)(#[^)]*)?\)")
_PAGES = (".md", ".ipynb")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
    app.add_lexer("mermaid", TextLexer)  # drawing it would need a script from the network
    app.connect("source-read", _adapt)
    app.connect("autodoc-process-docstring", _adapt_docstring, priority=0)


def _as_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, with no script or font to fetch."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        writer.body.append(f'<div style="overflow-x: auto; padding: .6em 0">{formula}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _adapt_docstring(*event: Any) -> None:
    """Show a Markdown table as it is written, and keep the star of a shape like (*batch, n)."""
    lines = event[-1]
    text = re.sub(
        r"(?m)(^\|.*\n)+", lambda rows: f"::\n\n{indent(rows[0], '  ')}", "\n".join(lines)
    )
    lines[:] = re.sub(r"(?m)(^[^`>\n]*\()\*(?=batch)", r"\1\\*", text).split("\n")


def _adapt(app: Sphinx, name: str, source: list[str]) -> None:
    docs = Path(app.srcdir)

    def relinked(link: re.Match[str]) -> str:
        text, target, anchor = link.groups("")
        path = ((docs / name).parent / target).resolve()
        if path == docs.parent / "README.md":
            return f"[{text}](/_generated/overview.md{anchor})"
        if path.suffix == ".py" and (env_id := re.fullmatch(r"`(\w+-v\d+)`", text)):
            return f"[{text}](/_generated/{env_id[1]}.md)"
        return text if path.is_dir() else link[0]  # a file is offered for download

    source[0] = _LINK.sub(relinked, source[0])
    if name == "index":
        source[0] += _sidebar(source[0], docs)
        for words, page in (("API reference", "reference"), ("gallery of the envs", "gallery")):
            source[0] = source[0].replace(words, f"[{words}](/_generated/{page}.md)")


def _sidebar(index: str, docs: Path) -> str:
    """A group for each heading of the index, with the pages that it links to, and then the rest."""
    groups = {}
    for section in index.split("\n## ")[1:]:
        targets = (target for _, target, _ in _LINK.findall(section))
        groups[section.partition("\n")[0]] = [each for each in targets if each.endswith(_PAGES)]
    listed = {"index.md", *(page for pages in groups.values() for page in pages)}
    groups["Reference"] = [
        "_generated/gallery",
        "_generated/reference",
        *groups.get("Reference", []),
    ]
    groups["More"] = sorted({path.name for path in docs.glob("*.md")} - listed)
    return "".join(
        "\n".join(["\n```{toctree}", f":caption: {caption}", ":hidden:", *pages, "```\n"])
        for caption, pages in groups.items()
        if pages
    )
