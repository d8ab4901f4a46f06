"""Refuses an assignment to an env that would pass for a change of its step, and change nothing.

Gymnasium lets anyone add an attribute, so only names that stand for a setting are refused.
"""

from collections.abc import Collection
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from .._dynamics.parameters import check_names
from .._dynamics.system import System

_OF_THE_SYSTEM = {each.name for each in fields(System) if each.init} - {"action"}
_OF_THE_ENV = {"system", "clip", "scaled", "max_episode_steps", "num_envs", "autoreset_mode"}
_ADVICE = {
    "state": "a state cannot be assigned: call reset(options={'state': ...})",
    "parameters": "set each parameter by its own name",
}


def check_assignment(
    name: str, value: Any, keywords: Collection[str], parameters: Collection[str]
) -> None:
    """`keywords` are those of `gym.make`, and `parameters` all that can be set."""
    if name in _ADVICE:
        raise AttributeError(_ADVICE[name])
    if name in keywords or name in _OF_THE_ENV or name in _OF_THE_SYSTEM:
        made = "env" if name in keywords or name in _OF_THE_ENV else "System"
        raise AttributeError(
            f"{name} is compiled into the env's step: make a new {made} with {name}={value!r}"
        )
    if get_close_matches(name, parameters, cutoff=0.85):
        check_names([name], dict.fromkeys(parameters, 0.0), AttributeError)
