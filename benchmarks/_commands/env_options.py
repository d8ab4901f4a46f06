"""How `train`, `evaluate` and `gradcheck` are told of an env."""

from __future__ import annotations

import ast
import importlib
import re
import sys
import warnings
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from gymnasium import Env

EnvKeywords = Annotated[
    list[str] | None,
    typer.Option(
        "--keyword", "-k", metavar="NAME=VALUE", help="An env keyword, such as dt=0.1. Repeatable."
    ),
]
Clip = Annotated[
    bool | None,
    typer.Option(
        "--clip/--no-clip", help="Stop on the boundary, or overshoot it.", show_default="clip"
    ),
]


def parse_pairs(flag: str, pairs: list[str] | None) -> dict[str, Any]:
    """A value is a Python literal, or true, false or none, and otherwise plain text."""
    parsed: dict[str, Any] = {}
    for pair in pairs or ():
        name, _, text = pair.partition("=")
        if not (name.isidentifier() and text):
            raise typer.BadParameter(f"expected NAME=VALUE, got {pair!r}", param_hint=f"'{flag}'")
        if name in parsed:
            raise typer.BadParameter(f"{name} is given twice", param_hint=f"'{flag}'")
        try:
            is_word = text in ("true", "false", "none")
            parsed[name] = ast.literal_eval(text.title() if is_word else text)
        except (ValueError, SyntaxError):
            parsed[name] = text
    return parsed


def env_keywords(pairs: list[str] | None, clip: bool | None) -> dict[str, Any]:
    keywords = parse_pairs("--keyword", pairs)
    if "clip" in keywords:
        raise typer.BadParameter("use --clip or --no-clip for clip", param_hint="'--keyword'")
    return keywords if clip is None else keywords | {"clip": clip}


def import_module_of(env_id: str) -> None:
    """Import the module of MODULE:ID, which may be a file in the current folder."""
    if env_id.count(":") > 1:
        raise ValueError(f"an env is named as ID or as MODULE:ID, got {env_id!r}")
    if ":" in env_id:
        if "" not in sys.path:
            sys.path.append("")
        importlib.import_module(env_id.partition(":")[0])


def make_env(env_id: str, keywords: dict[str, Any]) -> Env[Any, Any]:
    """The env with this id, given a model by `clipenvs.wrap` if it has none of its own."""
    import gymnasium

    import clipenvs

    import_module_of(env_id)
    keywords = dict(keywords)
    clip = keywords.pop("clip", True)
    try:
        with warnings.catch_warnings():  # Gymnasium's notes on versions and spaces
            warnings.filterwarnings("ignore", module="gymnasium")
            env = gymnasium.make(env_id, **keywords)
            if not env.has_wrapper_attr("model_jacobians"):
                return clipenvs.wrap(env, clip=clip)
            return env if clip else gymnasium.make(env_id, clip=False, **keywords)
    except TypeError as error:
        # Gymnasium appends every keyword, the private ones too.
        raise TypeError(
            re.sub(" was raised from the environment creator.*", "", str(error))
        ) from error
