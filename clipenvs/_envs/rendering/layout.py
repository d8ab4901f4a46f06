"""What every scene shares: the frame's size, the colours, and the moment to be drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from ..._checks import Array

if TYPE_CHECKING:
    from ..._dynamics.system import System

Colour = tuple[int, int, int]
Point = tuple[float, float]

WIDTH, HEIGHT = 640, 400  # multiples of 16, which video encoders want

WHITE: Colour = (255, 255, 255)
PAPER: Colour = (247, 245, 240)
MIST: Colour = (221, 222, 224)
GREY: Colour = (128, 136, 150)
INK: Colour = (35, 43, 62)
BLUE: Colour = (48, 110, 200)
AMBER: Colour = (246, 166, 45)  # actions
RED: Colour = (226, 74, 66)  # boundaries
TEAL: Colour = (14, 150, 140)  # surfaces


def mix(first: Colour, second: Colour, share: float) -> Colour:
    """`first` with this share of `second` in it."""
    red, green, blue = (round(a + (b - a) * share) for a, b in zip(first, second, strict=True))
    return red, green, blue


class Moment(NamedTuple):
    system: System
    trail: Array  # the episode's latest physical states, the present one last
    action: Array | None  # physical, and None before the first step
    steps: int

    def readings(self, *names: str) -> dict[str, str]:
        """The step count and these state variables, as text."""
        values = dict(zip(self.system.state, self.trail[-1], strict=False))
        return {"step": str(self.steps)} | {name: f"{values[name]:z.2f}" for name in names}


class View(NamedTuple):
    """Maps physical coordinates, with y upwards, to pixels."""

    origin: Point
    scale: float

    @classmethod
    def fitting(cls, points: Array, left: float, top: float, right: float, bottom: float) -> View:
        """The largest view that centres all the points within these pixels."""
        low, high = points.min(axis=0), points.max(axis=0)
        scale = 1 / max((high - low) / (right - left, bottom - top))
        x, y = (low + high) / 2 * scale
        return cls(((left + right) / 2 - x, (top + bottom) / 2 + y), scale)

    def __call__(self, x: float, y: float) -> Point:
        return self.origin[0] + x * self.scale, self.origin[1] - y * self.scale
