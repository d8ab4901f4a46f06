"""The manual's code runs as it stands, and prints what the manual says that it prints.

A `text` fence that follows a `python` fence, with only a blank line between, is that block's whole
output. A page's blocks run in order, in one namespace. After an `sh` fence, `...` is any text.
"""

import doctest
import importlib
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

import clipagents
import clipenvs
from clipbench._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.ipynb"
FENCE = re.compile(r"(?ms)^```.*?^```")

pytestmark = pytest.mark.usefixtures("leave_no_trace")


def blocks(page, language):
    """Each block's first line number, its code, and the output that is shown after it."""
    text = page.read_text("utf-8")
    fences = rf"(?ms)^```{language}\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return [
        (text.count("\n", 0, each.start(1)) + 1, each[1], each[2])
        for each in re.finditer(fences, text)
    ]


def lines(output):
    return [line.rstrip() for line in (output or "").splitlines()]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_a_pages_blocks_print_what_it_shows(page, capsys):
    namespace, printed, shown = {"__name__": "__main__"}, {}, {}
    for line, code, output in blocks(page, "python"):
        # The blank lines make a traceback's line numbers the page's.
        exec(compile("\n" * (line - 1) + code, str(page), "exec"), namespace)
        printed[line], shown[line] = lines(capsys.readouterr().out), lines(output)
    assert printed == shown


def test_a_command_prints_what_is_shown_after_it(capsys):
    shown = [block for page in PAGES for block in blocks(page, "sh") if block[2]]
    assert shown
    for _, command, output in shown:
        program, *words = shlex.split(command)
        assert (program, main(words)) == ("clipenvs", 0)
        printed = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(output, printed, doctest.ELLIPSIS), printed


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_program_prints_what_is_shown_after_it():
    page = ROOT / "docs/export.md"
    exec(blocks(page, "python")[0][1], {})
    [(_, program, output)] = blocks(page, "c")
    Path("main.c").write_text(program, "utf-8")
    subprocess.run(["cc", "main.c", "policy.c", "-lm", "-o", "main"], check=True)
    assert subprocess.check_output([Path("main").resolve()], text=True) == output


def test_the_tutorial_prints_and_draws_what_it_stores(capsys, monkeypatch):
    notebook, namespace = nbformat.read(TUTORIAL, as_version=4), {"__name__": "__main__"}
    nbformat.validate(notebook)
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", plt.close)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        exec(compile(cell.source, cell.id, "exec"), namespace)
        assert capsys.readouterr().out == "".join(each.get("text", "") for each in cell.outputs)
        has_picture = any("image/png" in each.get("data", {}) for each in cell.outputs)
        assert has_picture == ("plot(" in cell.source)


def prose(page):
    if page == TUTORIAL:
        cells = nbformat.read(page, as_version=4).cells
        return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", [*PAGES, TUTORIAL], ids=lambda page: page.name)
def test_a_pages_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), name


def modules_with_examples():
    for package in (clipenvs, clipagents):
        root = Path(package.__path__[0])
        for path in sorted(root.rglob("*.py")):
            if ">>>" in path.read_text("utf-8"):
                parts = path.relative_to(root).with_suffix("").parts
                yield ".".join([package.__name__, *parts]).removesuffix(".__init__")


def what_an_example_may_assume():
    """The usual imports, and something for a method to be called on."""
    env, envs = gym.make("VerticalLander-v0").unwrapped, gym.make_vec("VerticalLander-v0", 4)
    env.reset(seed=0)
    envs.reset(seed=0)
    agent = clipagents.BPTT("VerticalLander-v0", seed=0)
    modules = {"clipenvs": clipenvs, "gym": gym, "gymnasium": gym, "np": np}
    public = {name: getattr(each, name) for each in (clipenvs, clipagents) for name in each.__all__}
    return modules | public | {"env": env, "envs": envs, "agent": agent}


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_a_modules_docstring_examples_print_what_they_show(name):
    runner, report = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), []
    found = doctest.DocTestFinder().find(importlib.import_module(name))
    found = [each for each in found if each.examples]
    assert found
    for docstring in found:
        docstring.globs = what_an_example_may_assume() | docstring.globs
        runner.run(docstring, out=report.append)
    assert not report, "".join(report)
