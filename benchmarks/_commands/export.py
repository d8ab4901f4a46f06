"""`clipenvs export`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from .env_options import EnvKeywords, make_env, parse_pairs


def export(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A saved agent.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A name that ends in .c or .onnx.")],
    env_id: Annotated[
        str | None,
        typer.Argument(
            metavar="ID", help="Its env, for the names and units.", show_default="the agent's own"
        ),
    ] = None,
    keywords: EnvKeywords = None,
    force: Annotated[bool, typer.Option("--force", help="Replace OUT if it exists.")] = False,
) -> None:
    """Write a saved agent's policy as a C function or an ONNX model."""
    import clipagents

    from .saved_agents import check_output, env_of

    agent = clipagents.load(path)
    check_output(out, force)
    if env_id or keywords:
        env = make_env(*env_of(agent, path, env_id, parse_pairs("--keyword", keywords)))
        agent = clipagents.load(path, env)
    agent.export(out)
    if agent._core.units() is None:
        warnings.warn(
            f"{out} lacks the env's names, action bounds and time step. To have them, name the "
            "env after OUT, as ID or MODULE:ID",
            stacklevel=1,
        )
    print(f"Exported {type(agent).__name__}'s policy to {out}.")
