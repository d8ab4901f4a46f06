"""Pictures of an env. pygame is imported only when one is asked for."""

from typing import Any

from .._checks import Array
from .._system import System


def frames_per_second(system: System) -> int:
    return min(max(round(1 / system.dt), 10), 50)


class Renderer:
    def __init__(self, system: System, mode: str) -> None:
        raise NotImplementedError("rendering")

    def reset(self, state: Array) -> None: ...

    def step(self, state: Array, action: Array) -> None: ...

    def render(self) -> Any: ...

    def close(self) -> None: ...
