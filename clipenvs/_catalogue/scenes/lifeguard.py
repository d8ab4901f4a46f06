"""The beach and the sea, seen from above."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._envs.rendering.layout import HEIGHT, INK, RED, TEAL, WHITE, WIDTH, Moment, Point, View, mix
from .straight_line import draw_walk

if TYPE_CHECKING:
    from ..._envs.rendering.canvas import Canvas

_DEEP, _SHALLOW = (112, 178, 222), (186, 230, 232)
_WET, _DRY = (236, 214, 168), (250, 237, 204)


def draw_lifeguard(
    canvas: Canvas, moment: Moment, *, shore: float, finish: float, goal: Point, spread: float
) -> None:
    landmarks = [(-spread, 0), (spread, 0), goal]
    view = View.fitting(np.vstack([moment.trail, landmarks]), 50, 84, WIDTH - 50, 368)
    (_, waterline), (_, line), swimmer = view(0, shore), view(0, finish), view(*goal)
    canvas.fade(_DEEP, _SHALLOW, 0, waterline)
    canvas.fade(_WET, _DRY, waterline, HEIGHT)
    rng = np.random.default_rng(0)
    for x, y in rng.uniform((0, waterline + 8), (WIDTH, HEIGHT + 8), (140, 2)):
        canvas.disc(mix(_WET, INK, 0.12), (x, y), 1)
    along = np.linspace(0, 30, 13)
    for row, y in enumerate(np.arange(waterline - 18, line + 24, -30)):
        for x in np.arange(row % 2 * 55, WIDTH, 110) + rng.uniform(0, 30):
            ripple = zip(x + along, y + 1.6 * np.sin(along / 2.4), strict=True)
            canvas.line(mix(_SHALLOW, WHITE, 0.5), ripple, 1.5)

    canvas.line(TEAL, [(0, waterline), (WIDTH, waterline)], 3)
    canvas.text(TEAL, "shore", (22, waterline + 15))
    canvas.line(RED, [(0, line), (WIDTH, line)], 3)
    canvas.text(mix(RED, INK, 0.3), "finish", (22, line + 15))
    for colour, radius in ((WHITE, 11), (RED, 9.5), (WHITE, 5.5), (INK, 3)):
        canvas.disc(colour, swimmer, radius)
    draw_walk(canvas, moment, view, INK)
    canvas.readings(moment.readings("x", "y"))
