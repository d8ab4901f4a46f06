"""The keywords of `gym.make` that an env's System was built from, so that it can be built again."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from .._dynamics.parameters import ValueOrRange, as_range, checked
from .._dynamics.system import System

Source = System | Callable[..., System]

_OF_ANY_SYSTEM = ("dt", "gamma", "parameters")


@dataclass(frozen=True)
class Keywords:
    source: Source | None = None  # a registered System, or the function that builds a built-in one
    given: Mapping[str, Any] = field(default_factory=dict)

    @property
    def _arguments(self) -> Mapping[str, inspect.Parameter]:
        return (
            inspect.signature(self.source, eval_str=True).parameters
            if callable(self.source)
            else {}
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._arguments or _OF_ANY_SYSTEM)

    @property
    def values(self) -> dict[str, Any]:
        return {name: each.default for name, each in self._arguments.items()} | dict(self.given)

    def can_vary(self, name: str) -> bool:
        """Whether it is a keyword that becomes a parameter when it is given a range."""
        return name in self._arguments and self._arguments[name].annotation == ValueOrRange

    def system(self) -> System:
        given = {k: tuple(v) if isinstance(v, list) else v for k, v in self.given.items()}
        parts = (x for v in given.values() for x in (v if isinstance(v, tuple) else [v]))
        is_hashable = all(isinstance(part, int | float | str) for part in parts)
        build: Callable[..., System] = _build_once if is_hashable else _build
        return build(self.source, **given)

    def loosened(self, names: Iterable[str], system: System) -> Keywords:
        """With those of these names as parameters that can be and are not yet."""
        fixed = [name for name in names if name not in system.parameters and self.can_vary(name)]
        ranges = {name: as_range(self.values[name]) for name in fixed}
        return replace(self, given={**self.given, **ranges}) if fixed else self

    def changed(self, parameters: Any, system: System) -> tuple[System, Keywords]:
        """`system` with these values or ranges, and its keywords."""
        changes = checked(parameters)
        if not all(map(self.can_vary, changes)):
            changed = system._with_parameters(changes)
            return changed, replace(
                self, given={**self.given, "parameters": dict(changed.parameters)}
            )
        ranges = {name: as_range(value) for name, value in changes.items()}
        keywords = Keywords(self.source, {**self.given, **ranges})
        return keywords.system(), keywords


def _build(source: Source, **given: Any) -> System:
    if callable(source):
        return source(**given)
    parameters, system = given.pop("parameters", None), source
    if given:
        system = replace(source, **given)
        # The functions stay as they were first traced, whatever their globals hold by now.
        system._take_physics(source._stated)
    return system if parameters is None else system._with_parameters(parameters)


# Envs that share a System share its generated code.
_build_once = lru_cache(maxsize=64, typed=True)(_build)
