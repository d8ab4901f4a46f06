"""Standard normal numbers, each a function of its own counter and of nothing else.

They come from Marsaglia and Tsang's ziggurat, which covers the bell with layers of equal area.
Nearly every point of a layer lies under the bell, and then a draw is one product.
"""

import math

import numpy as np

from ..._checks import Array
from ..native.to_llvm import LANES
from .bits import quickly_scrambled
from .values import compiled

_LAYERS = 1024
_TAIL = 4.038849846109505  # where it must start for the top layer to end at the peak
_WIDTH, _FLOOR = range(2)


def _ziggurat() -> Array:
    """Each layer's half-width and floor, from the bottom up. The first is widened for the tail."""
    floor = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * floor + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    layers = [(area / floor, 0.0), (_TAIL, floor)]
    while len(layers) < _LAYERS:
        floor += area / layers[-1][_WIDTH]
        layers.append((math.sqrt(-2 * math.log(floor)), floor))
    return np.array([*layers, (0.0, 1.0)]).T.copy()


ZIGGURAT = _ziggurat()


@compiled
def standard_normal(ziggurat: Array, counter: int) -> float:
    bits = quickly_scrambled(counter)
    x = _across_a_layer(ziggurat, bits)
    while not _is_surely_under(ziggurat, bits, x):
        layer, bits = bits & (_LAYERS - 1), quickly_scrambled(bits)
        if layer == 0:
            return _in_the_tail(bits) * (1.0 if x > 0 else -1.0)
        floor, ceiling = ziggurat[_FLOOR, layer], ziggurat[_FLOOR, layer + 1]
        if math.log(floor + _share(bits) * (ceiling - floor)) < -x * x / 2:
            return x
        bits = quickly_scrambled(bits)
        x = _across_a_layer(ziggurat, bits)
    return x


@compiled
def fill_with_normals(ziggurat: Array, counter: int, row: Array) -> None:
    """Give each lane `standard_normal(counter + lane)`, with the rare draws out of the hot loop."""
    for lane in range(LANES):
        bits = quickly_scrambled(counter + lane)
        row[lane] = x = _across_a_layer(ziggurat, bits)
        if not _is_surely_under(ziggurat, bits, x):
            for rest in range(lane, LANES):
                row[rest] = standard_normal(ziggurat, counter + rest)
            break


@compiled
def _is_surely_under(ziggurat: Array, bits: int, x: float) -> bool:
    is_under: bool = abs(x) < ziggurat[_WIDTH, (bits & (_LAYERS - 1)) + 1]
    return is_under


@compiled
def _across_a_layer(ziggurat: Array, bits: int) -> float:
    """The low bits choose the layer, and the rest, with their sign, the place."""
    x: float = bits * 2.0**-63 * ziggurat[_WIDTH, bits & (_LAYERS - 1)]
    return x


@compiled
def _in_the_tail(bits: int) -> float:
    excess = -math.log(_share(bits)) / _TAIL
    while math.log(_share(quickly_scrambled(bits))) > -excess * excess / 2:
        bits = quickly_scrambled(quickly_scrambled(bits))
        excess = -math.log(_share(bits)) / _TAIL
    return _TAIL + excess


@compiled
def _share(bits: int) -> float:
    """In (0, 1]."""
    return ((bits >> 11) + 1) * 2.0**-53
