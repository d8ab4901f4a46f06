"""What `train` and `evaluate` share: a saved agent's env, its score, and safe output paths."""

from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from clipagents import Agent
from clipagents._saving.named_env import may_ask_for
from clipenvs.wrappers._known_envs import is_known_entry_point

from .._files import make_writable_folder
from .env_options import import_module_of


def env_of(
    agent: Agent, path: Path, env_id: str | None, given: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The id to use, and the keywords: those given, over those that the file records for it."""
    own_id, keywords = agent._core.setup.identity.env_id, agent._core.setup.identity.env_keywords
    if env_id is None:
        # Only the user may name a module to import, never the file.
        if own_id is None or own_id not in gymnasium.registry:
            raise ValueError(
                f"{path} is for an env that is not registered ({own_id or 'it has no id'}): "
                "name the env as MODULE:ID, where importing MODULE registers it"
            )
        entry_point = gymnasium.registry[own_id].entry_point
        if not (is_known_entry_point(entry_point) or may_ask_for(own_id, {})):
            raise ValueError(f"{path} is damaged: it names {own_id}, which has no model")
        env_id = own_id
    if own_id is None or env_id.rpartition(":")[2] not in (own_id, own_id.rpartition("-v")[0]):
        return env_id, given
    saved = {name: value for name, value in (keywords or {}).items() if name not in given}
    import_module_of(env_id)
    if saved and own_id in gymnasium.registry and not may_ask_for(own_id, saved):
        raise ValueError(
            f"{path} is damaged, or {own_id} did not come from clipenvs.register, so the file's "
            f"keywords are not passed to it. If you trust them, repeat them with -k: {saved!r}"
        )
    return env_id, saved | given


def records_keywords(agent: Agent) -> bool:
    """A wrapped env's are never saved, since a stranger's file could name any path in them."""
    return agent._core.setup.identity.env_keywords is not None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_score(agent: Agent, env: gymnasium.Env[Any, Any], episodes: int, seed: int) -> str:
    score = agent.evaluate(env, episodes=episodes, seed=seed)
    lines = []
    for name in filter(score.__contains__, ("return", "cost", "duration")):
        values = score[name]
        error = f" +/- {values.std(ddof=1) / np.sqrt(episodes):.2g}" if episodes > 1 else ""
        lines.append(
            f"  {name:<9}{values.mean():.5g}{error} (from {values.min():.5g} to {values.max():.5g})"
        )
    ended = int(score["terminated"].sum())
    lines.append(f"  ends     {ended:,} terminated, {episodes - ended:,} at the time limit")
    for key, values in score.items():
        kind, _, name = key.partition("/")
        if kind == "ended_on":
            lines.append(f"           {values.sum():,} on {name!r}")
        elif kind == "violation":
            lines.append(f"  {name!r} is off by {values.mean():.3g} (at most {values.max():.3g})")
    return "\n".join(lines)


def check_output(path: Path, force: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give the name of a file")
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists: choose another name, or replace it with --force")
    make_writable_folder(path.parent)
