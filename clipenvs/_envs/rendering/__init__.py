"""Pictures of an env. pygame is imported only when one is asked for."""

import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from ..._checks import Array
from ..._dynamics.system import System
from ..._extras import require
from .layout import Moment

_LONGEST_TRAIL = 1000


def frames_per_second(system: System) -> int:
    return min(max(round(1 / system.dt), 10), 50)


class Renderer:
    """Follows one env's episode. It holds no pygame object, so it can be pickled and copied."""

    def __init__(self, system: System, mode: str) -> None:
        self._system, self._is_human = system, mode == "human"
        self._trail: deque[Array] = deque(maxlen=_LONGEST_TRAIL)
        self._action: Array | None = None
        self._steps = 0
        self._shown_at: float | None = None

    def reset(self, state: Array) -> None:
        self._trail.clear()
        self._record(state, None, steps=0)

    def change_to(self, system: System, state: Array) -> None:
        """Here a state ends with its parameters, so the old ones no longer fit."""
        self._system = system
        self._trail.clear()
        self._trail.append(state)

    def step(self, state: Array, action: Array) -> None:
        self._record(state, action, self._steps + 1)

    def _record(self, state: Array, action: Array | None, steps: int) -> None:
        self._trail.append(state)
        self._action, self._steps = action, steps
        if self._is_human:
            self.render()

    def render(self) -> NDArray[np.uint8] | None:
        require("pygame", "render")  # no sooner, since SB3 asks for a mode that it never uses
        from .canvas import Canvas
        from .dashboard import draw_dashboard

        canvas = Canvas()
        draw = self._system._scene or draw_dashboard
        draw(canvas, Moment(self._system, np.array(self._trail), self._action, self._steps))
        if not self._is_human:
            return canvas.pixels()
        if self._shown_at is not None:
            period = 1 / frames_per_second(self._system)
            time.sleep(min(max(self._shown_at + period - time.monotonic(), 0), period))
        canvas.show()
        self._shown_at = time.monotonic()
        return None

    def close(self) -> None:
        if self._shown_at is not None:
            from .canvas import close_window

            close_window()
            self._shown_at = None
