"""Looks through the wrappers around an env."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
from gymnasium.vector import VectorWrapper

from .._jacobians import Jacobians
from .own_step import check_own_step

# These have a step of their own, but pass observations, actions and rewards through.
_ONLOOKERS = {
    "Autoreset",
    "DictInfoToList",
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
}
_LIBRARIES = ("gymnasium.", "stable_baselines3.")


def layers(env: Any) -> Iterator[Any]:
    """The env and all that it wraps, outermost first."""
    yield env
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        yield from layers(env.env)


def attribute(env: Any, name: str, default: Any) -> Any:
    """`get_wrapper_attr` with a default, for vector envs too."""
    return next((getattr(each, name) for each in layers(env) if hasattr(each, name)), default)


def model_jacobians_of(env: Any) -> Callable[..., Jacobians]:
    method: Callable[..., Jacobians] | None = attribute(env, "model_jacobians", None)
    if isinstance(env, str):
        raise TypeError(f"expected an env and not its id: pass gymnasium.make({env!r})")
    if method is None:
        raise TypeError(f"{env!r} has no model_jacobians: give it one with clipenvs.wrap(env)")
    return method


def is_transparent(wrapper: Any) -> bool:
    """Whether this wrapper is known to leave observations, actions and rewards as they are."""
    if type(wrapper) is gymnasium.wrappers.ClipAction:  # every model saturates in the same way
        return True
    owners = [
        next(cls for cls in type(wrapper).__mro__ if method in vars(cls))
        for method in ("step", "reset")
    ]
    return all(
        cls in (gymnasium.Wrapper, VectorWrapper)
        or (cls.__name__ in _ONLOOKERS and cls.__module__.startswith(_LIBRARIES))
        for cls in owners
    )


def model_layer(env: Any) -> Any:
    """The outermost layer with `model_jacobians`, unless the env's step is not that model's."""
    model_jacobians_of(env)
    for each in layers(env):
        if hasattr(each, "model_jacobians"):
            break
        if not is_transparent(each):
            raise ValueError(
                f"{type(each).__name__} may change observations, actions or rewards, which "
                "model_jacobians knows nothing of: pass the env without that wrapper"
            )
    if overrides(each, "step") and not overrides(each, "model_jacobians"):
        check_own_step(each)
    return each


def overrides(env: Any, method: str) -> bool:
    """Whether this method of an env is anything but one that this package defines."""
    owner = getattr(getattr(env, method), "__func__", None)
    return not getattr(owner, "__module__", "").startswith("clipenvs.")


def time_limit(env: Any) -> int | None:
    limits = [
        each._max_episode_steps
        if isinstance(each, gymnasium.wrappers.TimeLimit)
        else getattr(each, "_time_limit", None)
        for each in layers(env)
    ]
    return min((limit for limit in limits if limit is not None), default=None)
