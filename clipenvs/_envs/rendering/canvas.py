"""Smooth shapes and text on one frame: the only module that touches pygame."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np
import pygame
from numpy.typing import NDArray

from .layout import GREY, HEIGHT, INK, PAPER, WIDTH, Colour, Point, mix

_ZOOM = 2  # pygame's filled shapes have jagged edges, so they are drawn large and then shrunk
_FAR = 4 * WIDTH  # pygame walks every row of a shape, even those outside the frame


def _zoomed(*lengths: float) -> list[int]:
    return [round(_ZOOM * min(max(length, -_FAR), _FAR)) for length in lengths]


class Canvas:
    """Lengths are in pixels, and y runs downwards."""

    def __init__(self) -> None:
        self._surface = pygame.Surface(_zoomed(WIDTH, HEIGHT), depth=32)
        self._surface.fill(PAPER)
        # Fonts last for one frame, since any other env's close() may call pygame.quit().
        pygame.font.init()
        self._fonts: dict[int, pygame.font.Font] = {}

    def box(self, colour: Colour, corner: Point, opposite: Point, rounding: float = 0) -> None:
        x0, y0, x1, y1, radius = _zoomed(*corner, *opposite, rounding)
        area = (min(x0, x1), min(y0, y1), abs(x1 - x0), abs(y1 - y0))
        pygame.draw.rect(self._surface, colour, area, border_radius=radius)

    def fade(self, upper: Colour, lower: Colour, top: float, bottom: float) -> None:
        """A band across the frame, whose colour changes from top to bottom."""
        for start, end in pairwise(np.linspace(0, 1, 49)):
            y0, y1 = top + start * (bottom - top), top + end * (bottom - top)
            self.box(mix(upper, lower, start), (0, y0), (WIDTH, y1))

    def disc(self, colour: Colour, centre: Point, radius: float, rim: float = 0) -> None:
        """Filled, or only its rim if that has a width."""
        size, width = _zoomed(radius, rim)
        pygame.draw.circle(self._surface, colour, _zoomed(*centre), size, width)

    def polygon(self, colour: Colour, corners: Iterable[Point]) -> None:
        pygame.draw.polygon(self._surface, colour, [_zoomed(*corner) for corner in corners])

    def line(self, colour: Colour, points: Iterable[Point], width: float) -> None:
        for (x0, y0), (x1, y1) in pairwise(points):
            angle, half = math.atan2(y1 - y0, x1 - x0), (width - 1 / _ZOOM) / 2
            dx, dy = -math.sin(angle) * half, math.cos(angle) * half
            sides = [(x0 + dx, y0 + dy), (x1 + dx, y1 + dy), (x1 - dx, y1 - dy), (x0 - dx, y0 - dy)]
            self.polygon(colour, sides)
            self.disc(colour, (x0, y0), width / 2)
            self.disc(colour, (x1, y1), width / 2)

    def dashes(self, colour: Colour, start: Point, end: Point, width: float = 1.5) -> None:
        count = min(round(math.dist(start, end) / 12), WIDTH) + 1
        marks = np.linspace(start, end, 2 * count).tolist()
        for dash in zip(marks[::2], marks[1::2], strict=True):
            self.line(colour, dash, width)

    def arrow(self, colour: Colour, tail: Point, reach: Point, width: float = 4) -> None:
        shaft = complex(*reach)
        if abs(shaft) < 1:
            return
        head = shaft * min(3 * width / abs(shaft), 1)
        neck = complex(*tail) + shaft - head
        if abs(shaft) > 3 * width:
            self.line(colour, [tail, (neck.real, neck.imag)], width)
        self.polygon(colour, [(z.real, z.imag) for z in neck + head * np.array([1, 0.6j, -0.6j])])

    def text(
        self, colour: Colour, words: str, at: Point, size: int = 12, anchor: str = "midleft"
    ) -> None:
        """`anchor` is the point of the text's `pygame.Rect` that lies `at`."""
        if size not in self._fonts:
            self._fonts[size] = pygame.font.Font(pygame.font.get_default_font(), size * _ZOOM)
        image = self._fonts[size].render(words, True, colour)
        self._surface.blit(image, image.get_rect(**{anchor: _zoomed(*at)}))

    def readings(self, values: Mapping[str, str], colour: Colour = INK) -> None:
        """A row of named values along the top."""
        for column, (name, value) in enumerate(values.items()):
            self.text(mix(GREY, colour, 0.5), name, (22 + 78 * column, 22), 11)
            self.text(colour, value, (22 + 78 * column, 40), 16)

    def image(self, colours: NDArray[np.uint8], corner: Point) -> None:
        """`colours` has shape (height, width, 3)."""
        picture = pygame.surfarray.make_surface(colours.swapaxes(0, 1))
        self._surface.blit(pygame.transform.scale_by(picture, _ZOOM), _zoomed(*corner))

    def pixels(self) -> NDArray[np.uint8]:
        data = bytearray(pygame.image.tobytes(self._frame(), "RGB"))
        return np.frombuffer(data, np.uint8).reshape(HEIGHT, WIDTH, 3)

    def show(self) -> None:
        """Put the frame in the process's one window, which is opened again if it was closed."""
        pygame.display.init()
        window = pygame.display.get_surface()
        if window is None or window.get_size() != (WIDTH, HEIGHT):
            window = pygame.display.set_mode((WIDTH, HEIGHT))
            pygame.display.set_caption("clipenvs")
        window.blit(self._frame(), (0, 0))
        pygame.event.pump()
        pygame.display.flip()

    def _frame(self) -> pygame.Surface:
        return pygame.transform.smoothscale(self._surface, (WIDTH, HEIGHT))


def close_window() -> None:
    pygame.display.quit()
