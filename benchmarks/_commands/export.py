"""`clipenvs export`."""

from pathlib import Path
from typing import Annotated

import typer


def export(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A saved agent.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A name that ends in .c or .onnx.")],
    force: Annotated[bool, typer.Option("--force", help="Replace OUT if it exists.")] = False,
) -> None:
    """Write a saved agent's policy as a C function or an ONNX model."""
    import clipagents

    from .saved_agents import check_output

    agent = clipagents.load(path)
    check_output(out, force)
    agent.export(out)
    print(f"Exported {type(agent).__name__}'s policy to {out}.")
