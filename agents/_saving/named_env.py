"""The env that a saved agent names. The file may be anyone's, so what it can ask for is narrow."""

import sys
from typing import Any

import gymnasium

from clipenvs._interface import ENTRY_POINT

_HARMLESS = ("clip", "scaled", "max_episode_steps")


def remade(env_id: str | None, keywords: dict[str, Any] | None) -> gymnasium.Env[Any, Any]:
    """The env that `Problem.recipe` described."""
    if env_id is None or keywords is None or env_id not in gymnasium.registry:
        raise ValueError(
            f"this agent's env ({env_id or 'it has no id'}) is wrapped or not registered, so it "
            "cannot be remade from the file. Pass it in: load(path, env=...)"
        )
    if not may_ask_for(env_id, keywords):
        raise ValueError(
            f"this agent's file is damaged, or its env ({env_id}) did not come from "
            "clipenvs.register, so it is not remade from the file. Pass it in: load(path, env=...)"
        )
    return gymnasium.make(env_id, **keywords)


def check_recipe(env_id: Any, keywords: Any) -> None:
    """Refuse what no agent records. Only the env of a System has its keywords saved."""
    if not (env_id is None or (isinstance(env_id, str) and env_id.isprintable())):
        raise ValueError(f"the env's id must be a name, got {env_id!r}")
    if keywords is None:
        return
    if not isinstance(keywords, dict) or keywords.keys() & {"system", "render_mode", "id"}:
        raise ValueError(f"it gives the env keywords that are never saved: {keywords!r}")
    spec = gymnasium.registry.get(env_id or "")
    if spec is not None and str(spec.entry_point).startswith("gymnasium."):
        raise ValueError(f"it gives keywords for {env_id}, which is not a clipenvs System")


def may_ask_for(env_id: str, keywords: dict[str, Any]) -> bool:
    """Whether a file may have this registered env made with these keywords.

    A System's keywords are checked numbers. Any other entry point might open a path that it is
    given, so it must be imported already, and gets only the keywords that it was registered with.
    """
    spec = gymnasium.registry[env_id]
    if spec.entry_point == ENTRY_POINT:
        return True
    is_imported = callable(spec.entry_point) or str(spec.entry_point).split(":")[0] in sys.modules
    return is_imported and all(
        name in _HARMLESS or (name in spec.kwargs and spec.kwargs[name] == value)
        for name, value in keywords.items()
    )
