"""A built-in System's physical keywords: a number is compiled in, and a range is a parameter."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from .._dynamics.parameters import ValueOrRange, as_range


class Constants:
    def __init__(self, **given: ValueOrRange) -> None:
        self._given = given
        self.parameters = {name: each for name, each in given.items() if isinstance(each, tuple)}
        self.least = SimpleNamespace(**{name: as_range(each)[0] for name, each in given.items()})
        self.most = SimpleNamespace(**{name: as_range(each)[1] for name, each in given.items()})

    def __call__(self, p: Mapping[str, Any]) -> SimpleNamespace:
        """Them all, in an episode with the parameters `p`."""
        return SimpleNamespace(**{**self._given, **p})
