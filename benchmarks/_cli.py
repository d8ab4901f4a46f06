"""The `clipenvs` command. Any exception from a subcommand becomes one line on stderr."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Annotated

import typer

from ._commands.bench import bench
from ._commands.compare import compare
from ._commands.evaluate import evaluate
from ._commands.export import export
from ._commands.gradcheck import gradcheck
from ._commands.reproduce import reproduce
from ._commands.train import train

_FAILED, _INTERRUPTED = 1, 130

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
for _command in (reproduce, compare, bench, train, evaluate, export, gradcheck):
    app.command()(_command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"clipenvs {version('clipenvs')}")
        raise typer.Exit


@app.callback()
def _options(
    show_version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and exit."),
    ] = False,
) -> None:
    """Environments that stop exactly on the boundary, and agents that learn through them."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that it cannot encode must not fail a job
            stream.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    command = typer.main.get_command(app)
    # Typer's own main() would draw a box round an error, and say nothing on Ctrl-C.
    try:
        with (
            warnings.catch_warnings(),
            command.make_context("clipenvs", words or ["--help"]) as context,
        ):
            say_once = cache(lambda line: print(f"clipenvs: warning: {line}", file=sys.stderr))
            warnings.showwarning = lambda message, *_, **__: say_once(_one_line(message))
            command.invoke(context)
    except typer.Exit as stop:
        return stop.exit_code
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("CLIPENVS_TRACEBACK") == "1":
            raise
        print(f"clipenvs: {_one_line(error)}", file=sys.stderr)
        if isinstance(error, KeyboardInterrupt):
            return _INTERRUPTED
        return getattr(error, "exit_code", _FAILED)
    return 0


def _one_line(error: BaseException | str) -> str:
    if isinstance(error, KeyboardInterrupt):
        text = str(error) or "interrupted"
    elif hasattr(error, "format_message"):  # a bad flag
        text = error.format_message()
    elif isinstance(error, OSError) and error.filename is not None:
        text = f"{error.filename}: {error.strerror}"
    elif isinstance(error, LookupError | AttributeError) or not str(error):
        text = f"{error!r}. Set CLIPENVS_TRACEBACK=1 to see where"
    else:
        text = str(error)
    return " ".join(text.split())
