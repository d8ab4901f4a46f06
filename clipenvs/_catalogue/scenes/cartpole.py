"""The cart and its pole, between their limits."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._envs.rendering.layout import (
    AMBER,
    BLUE,
    GREY,
    HEIGHT,
    INK,
    MIST,
    PAPER,
    RED,
    WHITE,
    WIDTH,
    Moment,
    Point,
    mix,
)

if TYPE_CHECKING:
    from ..._envs.rendering.canvas import Canvas

_TRACK, _HINGE, _REACH, _POLE = 326, 286, 250, 170


def draw_cartpole(canvas: Canvas, moment: Moment, *, x_limit: float, theta_limit: float) -> None:
    x, _, theta, _, *others = moment.trail[-1]
    drawn = dict(zip(moment.system.parameters, others, strict=True))
    x_limit, theta_limit = drawn.get("x_limit", x_limit), drawn.get("theta_limit", theta_limit)
    middle = WIDTH / 2
    cart = middle + x / x_limit * _REACH

    def tip(angle: float, length: float = _POLE + 22) -> Point:
        return cart + length * math.sin(angle), _HINGE - length * math.cos(angle)

    canvas.fade(mix(PAPER, GREY, 0.1), PAPER, 0, _TRACK)
    canvas.box(MIST, (0, _TRACK), (WIDTH, HEIGHT))
    for side in (-1, 1):
        edge = middle + side * _REACH
        canvas.box(mix(PAPER, RED, 0.14), (edge, 70), (middle + side * middle, _TRACK))
        canvas.line(RED, [(edge, 71), (edge, _TRACK)], 3)
    canvas.line(INK, [(0, _TRACK + 1), (WIDTH, _TRACK + 1)], 3)
    for share in (-1, -0.5, 0, 0.5, 1):
        mark = middle + share * _REACH
        canvas.line(GREY, [(mark, _TRACK + 4), (mark, _TRACK + 10)], 1.5)
        canvas.text(GREY, f"{share * x_limit:.3g}", (mark, _TRACK + 22), anchor="center")

    fan = map(tip, np.linspace(-theta_limit, theta_limit, 24))
    canvas.polygon(mix(WHITE, BLUE, 0.16), [(cart, _HINGE), *fan])
    for side in (-1, 1):
        canvas.dashes(RED, (cart, _HINGE), tip(side * theta_limit), 2)
    if moment.action is not None:
        push = moment.action[0] / moment.system.action["force"][1]
        canvas.arrow(AMBER, (cart + math.copysign(44, push), _HINGE + 14), (56 * push, 0), 5)
    canvas.box(INK, (cart - 38, _HINGE - 2), (cart + 38, _TRACK - 10), 7)
    for wheel in (cart - 22, cart + 22):
        for colour, radius in ((PAPER, 11), (INK, 9), (MIST, 3)):
            canvas.disc(colour, (wheel, _TRACK - 10), radius)
    canvas.line(BLUE, [(cart, _HINGE), tip(theta, _POLE)], 9)
    canvas.disc(WHITE, (cart, _HINGE), 7)
    canvas.disc(INK, (cart, _HINGE), 3.5)
    canvas.readings(moment.readings("x", "theta"))
