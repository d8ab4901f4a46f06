"""The lander over the ground, with its flame and fuel gauge."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._envs.rendering.layout import (
    AMBER,
    GREY,
    HEIGHT,
    INK,
    MIST,
    RED,
    WHITE,
    WIDTH,
    Moment,
    Point,
    mix,
)

if TYPE_CHECKING:
    from ..._envs.rendering.canvas import Canvas

_NIGHT, _DUSK, _ROCK = (13, 18, 42), (62, 66, 116), (88, 88, 110)
_GROUND, _CEILING = 344, 120


def draw_lander(canvas: Canvas, moment: Moment, *, start_height: float, start_fuel: float) -> None:
    _draw_landscape(canvas)
    heights = moment.trail[:, 0]
    top = max(start_height, heights.max())  # the view draws back from a high climb
    rows = _GROUND - heights / top * (_GROUND - _CEILING)
    for share in (0.25, 0.5, 0.75, 1):
        y = _GROUND - share * (_GROUND - _CEILING)
        canvas.line(GREY, [(22, y), (30, y)], 1.5)
        canvas.text(mix(GREY, WHITE, 0.3), f"{share * top:.0f}", (36, y), 11)
    for y in rows[:-1]:
        canvas.disc(mix(_DUSK, WHITE, 0.4), (WIDTH / 2, y - 34), 1.5)
    thrust = 0.0 if moment.action is None else moment.action[0]
    _draw_craft(canvas, (WIDTH / 2, rows[-1]), thrust)
    _draw_fuel(canvas, moment.trail[-1, 2] / start_fuel)
    canvas.readings(moment.readings("h", "v", "fuel"), WHITE)


def _draw_landscape(canvas: Canvas) -> None:
    canvas.fade(_NIGHT, _DUSK, 0, _GROUND)
    rng = np.random.default_rng(0)
    for x, y, glow in rng.uniform((70, 60, 0.2), (WIDTH - 70, 280, 0.9), (60, 3)):
        canvas.disc(mix(_DUSK, WHITE, glow), (x, y), 0.6 + glow)
    for tallest, share in ((58, 0.25), (26, 0.5)):
        ridge = zip(np.linspace(0, WIDTH, 15), _GROUND - rng.uniform(4, tallest, 15), strict=True)
        canvas.polygon(mix(_DUSK, _NIGHT, share), [(0, _GROUND), *ridge, (WIDTH, _GROUND)])
    canvas.fade(_ROCK, mix(_ROCK, _NIGHT, 0.5), _GROUND, HEIGHT)
    canvas.line(RED, [(0, _GROUND + 1), (WIDTH, _GROUND + 1)], 3)
    canvas.text(MIST, "ground", (22, _GROUND + 16))


def _draw_craft(canvas: Canvas, feet: Point, thrust: float) -> None:
    def placed(*offsets: Point) -> list[Point]:
        return [(feet[0] + dx, feet[1] - dy) for dx, dy in offsets]

    def mirrored(*right: Point) -> list[Point]:
        return placed(*right, *((-dx, dy) for dx, dy in reversed(right)))

    if thrust > 0.01:
        for colour, size in (((240, 110, 40), 1.0), (AMBER, 0.72), ((255, 244, 200), 0.4)):
            length, width = (6 + 52 * thrust) * size, (6 + 4 * thrust) * size
            outline = [
                (width * 0.7, 12),
                (width, 12 - length / 4),
                (width * 0.6, 12 - length * 0.6),
            ]
            canvas.polygon(colour, mirrored(*outline, (0, 12 - length)))
    for side in (-1, 1):
        canvas.line(MIST, placed((side * 16, 28), (side * 26, 18), (side * 31, 2)), 2.5)
        canvas.line(MIST, placed((side * 12, 20), (side * 27, 14)), 1.5)
        canvas.line(MIST, placed((side * 26, 1.5), (side * 36, 1.5)), 3)
    canvas.polygon(GREY, mirrored((4, 20), (8, 11)))
    canvas.polygon((214, 170, 84), mirrored((20, 32), (20, 22), (16, 18)))
    canvas.polygon((238, 240, 245), mirrored((8, 58), (17, 49), (17, 37), (13, 32)))
    [window] = placed((0, 46))
    canvas.disc(INK, window, 7)
    canvas.disc((120, 190, 240), window, 5)


def _draw_fuel(canvas: Canvas, share: float) -> None:
    left, right, full, empty = WIDTH - 48, WIDTH - 28, _CEILING, 270
    canvas.box(mix(_DUSK, WHITE, 0.25), (left - 3, full - 3), (right + 3, empty + 3), 5)
    canvas.box(_NIGHT, (left - 1, full - 1), (right + 1, empty + 1), 3)
    level = empty - min(max(share, 0), 1) * (empty - full)
    canvas.box(AMBER, (left, level), (right, empty), 2)
    canvas.line(RED, [(left - 6, empty + 1), (right + 6, empty + 1)], 3)
    canvas.text(MIST, "fuel", ((left + right) / 2, full - 16), anchor="center")
