"""Registers Systems with Gymnasium, and makes their envs from `gym.make` keywords."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable
from difflib import get_close_matches
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import gymnasium

from .. import _checks as checks
from .._dynamics.system import System
from .env import ClippedEnv

if TYPE_CHECKING:
    from .vector_env import ClippedVectorEnv

ENTRY_POINT = "clipenvs._registry:make_env"
_ENV_KEYWORDS = ("clip", "scaled", "render_mode")


class _SystemName(str):
    """An env id that carries its System. A spec that holds it is valid JSON, and once pickled it
    still works in a worker process that never called `register`."""

    source: System


def register(id: str, system: System) -> None:
    """Make `system` available to `gym.make(id)` and `gym.make_vec(id)`.

    Both then take the keywords `clip`, `scaled`, `render_mode`, `dt` and `gamma`.
    """
    if not isinstance(system, System):
        raise TypeError(f"system must be a clipenvs.System, got {system!r}")
    name = _SystemName(id)
    name.source = system
    register_by_name(id, name, system.horizon)


def register_by_name(id: str, name: str, horizon: int | None) -> None:
    """`name` is a `_SystemName`, or the "module:function" that builds a built-in System."""
    gymnasium.register(
        id,
        entry_point=ENTRY_POINT,
        vector_entry_point="clipenvs._registry:make_vector_env",
        max_episode_steps=horizon,
        kwargs={"system": name},
    )


def make_env(system: str, **keywords: Any) -> ClippedEnv:
    if "autoreset_mode" in keywords:
        raise TypeError(
            "autoreset_mode is a keyword of the native vector env. With vectorization_mode='sync' "
            "or 'async', pass vector_kwargs={'autoreset_mode': ...}"
        )
    built, options, constants = _split(system, keywords, _ENV_KEYWORDS)
    # gym.make adds the time limit as a wrapper, so that its callers can change it.
    env = ClippedEnv(built, max_episode_steps=-1, **options)
    env._constants = constants
    return env


# gym.make reads this to offer "rgb_array_list".
vars(make_env)["metadata"] = ClippedEnv.metadata


def make_vector_env(system: str, num_envs: int, **keywords: Any) -> ClippedVectorEnv:
    from .vector_env import ClippedVectorEnv

    built, options, _ = _split(
        system, keywords, (*_ENV_KEYWORDS, "max_episode_steps", "autoreset_mode")
    )
    return ClippedVectorEnv(built, num_envs, **options)


def _split(
    name: str, keywords: dict[str, Any], env_keywords: tuple[str, ...]
) -> tuple[System, dict[str, Any], tuple[str, ...]]:
    """The System that the physical keywords describe, the others, and all physical names."""
    source: Any
    if ":" in name and not isinstance(name, _SystemName):
        source = gymnasium.envs.registration.load_env_creator(name)
        physical = list(inspect.signature(source).parameters)
    else:  # a spec read back from JSON has only the id
        carrier = name if isinstance(name, _SystemName) else gymnasium.spec(name).kwargs["system"]
        source, physical = carrier.source, ["dt", "gamma"]
    _check_names(keywords, [*env_keywords, *physical])
    constants = {key: value for key, value in keywords.items() if key in physical}
    options = {key: value for key, value in keywords.items() if key not in physical}
    is_hashable = all(isinstance(value, int | float | str) for value in constants.values())
    build: Callable[..., System] = _build_once if is_hashable else _build
    return build(source, **constants), options, tuple(physical)


def _check_names(keywords: dict[str, Any], allowed: list[str]) -> None:
    for name in keywords:
        if name not in allowed and not get_close_matches(name, allowed):
            # In Python's own words: TorchRL offers keywords, and on these words takes them back.
            raise TypeError(
                f"got an unexpected keyword argument {name!r}; allowed: {', '.join(allowed)}"
            )
    checks.known_names("keyword", keywords, allowed)


def _build(source: System | Callable[..., System], **constants: Any) -> System:
    if callable(source):
        return source(**constants)
    if not constants:
        return source
    changed = dataclasses.replace(source, **constants)
    # The functions stay as they were first traced, whatever their globals hold by now.
    physics = dataclasses.replace(source._physics, dt=changed.dt, gamma=changed.gamma)
    vars(changed).update(_physics=physics)
    return changed


# Envs that share a System share its generated code.
_build_once = lru_cache(maxsize=64, typed=True)(_build)
