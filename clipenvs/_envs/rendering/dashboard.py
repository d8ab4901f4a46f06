"""The picture of a user's System: a map of two state variables, and a gauge for every variable.

Both show the boundaries and surfaces as they lie with the other variables at their present values.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._checks import Array
from ..._dynamics.physics import Physics, reads
from .canvas import Canvas
from .layout import AMBER, BLUE, GREY, INK, MIST, RED, TEAL, WHITE, Colour, Moment, mix

_MAP_LEFT, _MAP_TOP, _MAP_SIZE = 22, 62, 308
_GAUGE_LEFT, _GAUGE_WIDTH = 366, 252
_MOST_STATES, _MOST_ACTIONS, _LONGEST_NAME = 8, 4, 20


def draw_dashboard(canvas: Canvas, moment: Moment) -> None:
    canvas.readings(moment.readings())
    _draw_map(canvas, moment)
    _draw_gauges(canvas, moment)


def _draw_map(canvas: Canvas, moment: Moment) -> None:
    system, trail = moment.system, moment.trail
    names, bounds = list(system.state), np.array(list(system.state.values()))
    axes = _most_telling(system._physics, len(names))
    across = np.linspace(0, 1, _MAP_SIZE)
    shares = np.stack(np.meshgrid(across, across[::-1]), axis=-1)[..., : len(axes)]
    low, high = bounds[axes].T
    states = np.tile(trail[-1], (_MAP_SIZE, _MAP_SIZE, 1))
    states[..., axes] = low + shares * (high - low)
    canvas.image(_terrain(system._physics, states, WHITE), (_MAP_LEFT, _MAP_TOP))

    right, bottom = _MAP_LEFT + _MAP_SIZE, _MAP_TOP + _MAP_SIZE
    corners = [(_MAP_LEFT, _MAP_TOP), (right, _MAP_TOP), (right, bottom), (_MAP_LEFT, bottom)]
    canvas.line(MIST, [*corners, corners[0]], 1.5)
    captions = [f"{_label(names[i])}: {bounds[i, 0]:.3g} to {bounds[i, 1]:.3g}" for i in axes]
    canvas.text(GREY, captions[0], (right, bottom + 13), anchor="midright")
    path = np.clip((trail[:, axes] - low) / (high - low), 0, 1)
    if len(axes) == 2:
        canvas.text(GREY, captions[1], (_MAP_LEFT + 6, _MAP_TOP + 12))
    else:  # the past sinks down the map
        age = np.arange(len(trail))[::-1] / max(len(trail), 100)
        path = np.column_stack([path, 0.9 * (1 - age)])
    points = [(_MAP_LEFT + x * _MAP_SIZE, bottom - y * _MAP_SIZE) for x, y in path]
    canvas.line(mix(BLUE, WHITE, 0.4), points, 2)
    canvas.disc(WHITE, points[-1], 8)
    canvas.disc(BLUE, points[-1], 6)


def _most_telling(physics: Physics, size: int) -> list[int]:
    """Up to two state variables, by preference those that boundaries and surfaces depend on."""
    heights = [*physics.boundaries.values(), *(surface.height for surface in physics.surfaces)]
    is_read = (
        np.array([reads(height, len(physics.magnitudes))[:size] for height in heights])
        .reshape(-1, size)
        .any(axis=0)
    )
    return sorted(np.argsort(~is_read, kind="stable")[:2].tolist())


def _terrain(physics: Physics, states: Array, ground: Colour) -> NDArray[np.uint8]:
    """An image of a grid of states, tinted past each surface and boundary and edged along it."""
    image = np.full((*states.shape[:2], 3), ground, dtype=np.float32)
    layers = [(surface.height, TEAL) for surface in physics.surfaces]
    layers += [(boundary, RED) for boundary in physics.boundaries.values()]
    for function, colour in layers:
        height = function.on_rows(states.reshape(-1, states.shape[-1])).reshape(states.shape[:2])
        with np.errstate(all="ignore"):
            pixels_away = np.nan_to_num(abs(height) / np.hypot(*np.gradient(height)), nan=np.inf)
        image[~(height >= 0)] = mix(ground, colour, 0.16)
        edge = pixels_away < 1.6
        image[edge] += np.minimum(1.6 - pixels_away[edge, None], 1) * (colour - image[edge])
    return image.round().astype(np.uint8)


def _draw_gauges(canvas: Canvas, moment: Moment) -> None:
    system, state = moment.system, moment.trail[-1]
    states = list(system.state.items())[:_MOST_STATES]
    actions = list(system.action.items())[:_MOST_ACTIONS]
    pitch = min(48, 348 // (len(states) + len(actions)))
    top = 204 - pitch * (len(states) + len(actions) - 1) // 2
    for index, (name, bounds) in enumerate(states):
        y = top + pitch * index
        sweep = np.tile(state, (8, _GAUGE_WIDTH, 1))
        sweep[..., index] = np.linspace(*bounds, _GAUGE_WIDTH)
        canvas.image(_terrain(system._physics, sweep, MIST), (_GAUGE_LEFT, y))
        _draw_needle(canvas, BLUE, y, name, bounds, state[index])
    for index, (name, bounds) in enumerate(actions):
        y = top + pitch * (len(states) + index)
        canvas.box(MIST, (_GAUGE_LEFT, y), (_GAUGE_LEFT + _GAUGE_WIDTH, y + 8))
        value = None if moment.action is None else moment.action[index]
        _draw_needle(canvas, AMBER, y, name, bounds, value)
    if hidden := len(system.state) + len(system.action) - len(states) - len(actions):
        canvas.text(GREY, f"and {hidden} more", (_GAUGE_LEFT, 388), 11)


def _draw_needle(
    canvas: Canvas, colour: Colour, y: int, name: str, bounds: Sequence[float], value: float | None
) -> None:
    canvas.text(INK, _label(name), (_GAUGE_LEFT, y - 9))
    if value is not None:
        canvas.text(INK, f"{value:z.4g}", (_GAUGE_LEFT + _GAUGE_WIDTH, y - 9), anchor="midright")
        x = _GAUGE_LEFT + float(np.interp(value, bounds, (0, _GAUGE_WIDTH)))
        canvas.disc(WHITE, (x, y + 4), 7.5)
        canvas.disc(colour, (x, y + 4), 6)


def _label(name: str) -> str:
    shown = repr(name)[1:-1]  # pygame refuses some control characters
    return shown if len(shown) <= _LONGEST_NAME else shown[: _LONGEST_NAME - 3] + "..."
