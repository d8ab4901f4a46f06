"""What a run is, and what can come of it."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from clipenvs import _checks as checks

Json = dict[str, Any]


def through_json(value: Any) -> Any:
    """`value` as it reads back from a file, so that fresh and resumed runs cannot differ."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise TypeError(f"a value of type {type(item).__name__} cannot be stored as JSON")

    return json.loads(json.dumps(value, default=plain))


@dataclass(frozen=True)
class Run:
    """The call `function(settings, seed)`, which returns a dict that JSON can hold.

    `function` is "module:name". `settings` must hold all that the result depends on, with defaults
    resolved: a stored run is reused exactly when these three fields are equal.
    """

    function: str
    settings: Json
    seed: int

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w.]+:\w+", self.function):
            raise ValueError(f"function must have the form 'module:name', got {self.function!r}")
        if not isinstance(self.settings, dict):
            raise TypeError(f"settings must be a dict, got {self.settings!r}")
        object.__setattr__(self, "settings", through_json(self.settings))
        object.__setattr__(self, "seed", checks.whole("seed", self.seed, at_least=0))

    @cached_property
    def key(self) -> str:
        """A name that only equal runs share, and that is safe as a file name."""
        digest = hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()
        return f"{self.function.partition(':')[2]}-seed{self.seed}-{digest[:20]}"

    def __str__(self) -> str:
        brief = [f"{k}={v}" for k, v in self.settings.items() if not isinstance(v, dict | list)]
        return f"{self.function.partition(':')[2]}({', '.join([*brief, f'seed={self.seed}'])})"


@dataclass(frozen=True)
class Finished:
    run: Run
    result: Json
    versions: dict[str, str]


@dataclass(frozen=True)
class Failure:
    run: Run
    message: str
    traceback: str = ""

    def __str__(self) -> str:
        return f"{self.run}: {self.message}"


@dataclass(frozen=True)
class Outcome:
    """`results` are in the order of the runs, with None for each of the `failures`."""

    results: list[Json | None]
    failures: list[Failure]
    reused: int = 0
    versions: dict[str, list[str]] = field(default_factory=dict)
