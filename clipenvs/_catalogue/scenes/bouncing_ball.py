"""The ball's flight as a strobe photograph, with its target and the time left."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._envs.rendering.layout import (
    AMBER,
    BLUE,
    HEIGHT,
    INK,
    MIST,
    PAPER,
    RED,
    TEAL,
    WHITE,
    WIDTH,
    Moment,
    Point,
    View,
    mix,
)

if TYPE_CHECKING:
    from ..._envs.rendering.canvas import Canvas

_RADIUS = 11


def draw_bouncing_ball(
    canvas: Canvas, moment: Moment, *, drop_height: float, target: Point, duration: float
) -> None:
    landmarks = [(0, 0), (0, drop_height), target]
    view = View.fitting(np.vstack([moment.trail[:, :2], landmarks]), 60, 92, WIDTH - 60, 336)
    floor = view(0, 0)[1] + _RADIUS  # the state is a point, and the ball is drawn around it
    canvas.fade(mix(WHITE, BLUE, 0.14), PAPER, 0, floor)
    canvas.box(mix(PAPER, TEAL, 0.2), (0, floor), (WIDTH, HEIGHT))
    canvas.line(TEAL, [(0, floor + 1), (WIDTH, floor + 1)], 3)
    canvas.text(TEAL, "floor", (22, floor + 17))
    for colour, radius in ((INK, 24), (WHITE, 21), (INK, 15), (WHITE, 12), (INK, 4)):
        canvas.disc(colour, view(*target), radius)

    *earlier, ball = (view(x, h) for x, h in moment.trail[:, :2])
    for index, point in enumerate(earlier):
        canvas.disc(mix(PAPER, BLUE, 0.25 + 0.45 * index / len(earlier)), point, 5)
    if moment.action is not None:
        sideways, upwards = 60 * moment.action / moment.system.action["push_x"][1]
        canvas.arrow(AMBER, ball, (sideways, -upwards))
    canvas.disc(BLUE, ball, _RADIUS)
    canvas.disc(mix(BLUE, WHITE, 0.6), (ball[0] - 3.5, ball[1] - 3.5), 3)

    left, right = WIDTH - 182, WIDTH - 22
    share = min(max(moment.trail[-1, -1] / duration, 0), 1)
    canvas.box(mix(MIST, INK, 0.1), (left, 35), (right, 45), 3)
    canvas.box(INK, (left, 35), (left + share * (right - left), 45), 3)
    canvas.line(RED, [(left, 31), (left, 49)], 3)
    canvas.text(INK, "time_left", (right, 22), 11, anchor="midright")
    canvas.readings(moment.readings("x", "h"))
