"""A walk to the wall, seen from above."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._envs.rendering.layout import (
    AMBER,
    BLUE,
    GREY,
    HEIGHT,
    PAPER,
    RED,
    WHITE,
    WIDTH,
    Colour,
    Moment,
    View,
    mix,
)

if TYPE_CHECKING:
    from ..._envs.rendering.canvas import Canvas


def draw_straight_line(canvas: Canvas, moment: Moment, *, wall: float) -> None:
    view = View.fitting(np.vstack([moment.trail, (0, 0), (0, wall)]), 50, 110, WIDTH - 50, 360)
    left, edge = view(0, wall)
    canvas.box(mix(PAPER, RED, 0.14), (0, 0), (WIDTH, edge))
    for x in np.arange(left % 25, WIDTH, 25):
        for y in np.arange(edge + 25, HEIGHT, 25):
            canvas.disc(mix(PAPER, GREY, 0.4), (x, y), 1)
    canvas.line(RED, [(0, edge), (WIDTH, edge)], 3)
    canvas.text(RED, "wall", (WIDTH - 22, edge - 14), anchor="midright")
    canvas.dashes(GREY, view(0, 0), (left, edge))
    draw_walk(canvas, moment, view, BLUE)
    canvas.readings(moment.readings("x", "y"))


def draw_walk(canvas: Canvas, moment: Moment, view: View, colour: Colour) -> None:
    """The path so far with a dot at each step, and the heading from the y axis."""
    points = [view(x, y) for x, y in moment.trail]
    canvas.line(mix(colour, WHITE, 0.45), points, 2)
    for point in points:
        canvas.disc(colour, point, 2.5)
    if moment.action is not None:
        [heading] = moment.action
        canvas.arrow(AMBER, points[-1], (36 * math.sin(heading), -36 * math.cos(heading)))
    canvas.disc(WHITE, points[-1], 10)
    canvas.disc(colour, points[-1], 7.5)
