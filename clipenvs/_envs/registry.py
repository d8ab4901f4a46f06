"""Registers Systems with Gymnasium, and makes their envs from `gym.make` keywords."""

from __future__ import annotations

from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import gymnasium

from .. import _checks as checks
from .._dynamics.system import System
from .env import ClippedEnv
from .keywords import Keywords

if TYPE_CHECKING:
    from .vector_env import ClippedVectorEnv

ENTRY_POINT = "clipenvs._registry:make_env"
_ENV_KEYWORDS = ("clip", "scaled", "render_mode")


class _SystemName(str):
    """An env id that carries its System. A spec that holds it is valid JSON, and once pickled it
    still works in a worker process that never called `register`."""

    source: System


def register(id: str, system: System) -> None:
    """Make a System available to `gymnasium.make(id)` and `gymnasium.make_vec(id)`.

    Both then take the keywords of `ClippedEnv`, and also `dt` and `gamma` in place of the System's.

    Args:
        id: A Gymnasium id, such as "River-v0".
        system: The problem.

    Raises:
        TypeError: If `system` is not a `System`.

    Example:
        >>> system = gymnasium.make("StraightLine-v0").unwrapped.system  # or your own
        >>> register("Dash-v0", system)
        >>> envs = gymnasium.make_vec("Dash-v0", 64, dt=0.5)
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
    physical, options = _split(system, keywords, _ENV_KEYWORDS)
    # gym.make adds the time limit as a wrapper, so that its callers can change it.
    env = ClippedEnv(physical.system(), max_episode_steps=-1, **options)
    env._keywords = physical
    return env


# gym.make reads this to offer "rgb_array_list".
vars(make_env)["metadata"] = ClippedEnv.metadata


def make_vector_env(system: str, num_envs: int, **keywords: Any) -> ClippedVectorEnv:
    from .vector_env import ClippedVectorEnv

    physical, options = _split(
        system, keywords, (*_ENV_KEYWORDS, "max_episode_steps", "autoreset_mode")
    )
    envs = ClippedVectorEnv(physical.system(), num_envs, **options)
    envs._keywords = physical
    return envs


def _split(
    name: str, keywords: dict[str, Any], env_keywords: tuple[str, ...]
) -> tuple[Keywords, dict[str, Any]]:
    """The keywords that describe the System, and the others."""
    source: Any
    if ":" in name and not isinstance(name, _SystemName):
        source = gymnasium.envs.registration.load_env_creator(name)
    else:  # a spec read back from JSON has only the id
        carrier = name if isinstance(name, _SystemName) else gymnasium.spec(name).kwargs["system"]
        source = carrier.source
    physical = Keywords(source).names
    _check_names(keywords, [*env_keywords, *physical])
    given = {key: value for key, value in keywords.items() if key in physical}
    return Keywords(source, given), {k: v for k, v in keywords.items() if k not in physical}


def _check_names(keywords: dict[str, Any], allowed: list[str]) -> None:
    for name in keywords:
        if name not in allowed and not get_close_matches(name, allowed):
            # In Python's own words: TorchRL offers keywords, and on these words takes them back.
            raise TypeError(
                f"got an unexpected keyword argument {name!r}; allowed: {', '.join(allowed)}"
            )
    checks.known_names("keyword", keywords, allowed)
