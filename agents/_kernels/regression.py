"""A network with one linear output, on a table of inputs."""

from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import (
    LANES,
    Routine,
    aligned_rows,
    as_floats,
    as_rows,
    compiled,
    splat,
    sum_lanes,
)

from .._shape import Shape
from .network import Wiring, backward, forward, network

_MOST_ROWS = 1024  # in one call, which is then brief


class _Memory(NamedTuple):
    weights: Array
    inputs: Array
    values: Array  # the targets go in, and the outputs come out
    gradient: Array
    lane_gradient: Array
    units: Array
    deltas: Array
    one: Array


class Regression:
    def __init__(self, shape: Shape) -> None:
        weights, units = shape.weight_count, shape.unit_count
        self._memory = _Memory(
            weights=np.zeros(weights),
            inputs=np.zeros((_MOST_ROWS, shape.sizes[0])),
            values=aligned_rows(_MOST_ROWS // LANES).ravel(),
            gradient=np.zeros(weights),
            lane_gradient=aligned_rows(weights),
            units=aligned_rows(units),
            deltas=aligned_rows(2 * units),
            one=aligned_rows(1),
        )
        wiring = Wiring.of(shape, [True], 1.0, 0)
        self._run = Routine("a critic", _run, wiring, self._memory, like=(0, 0), unrolls=False)

    def values(self, weights: Array, inputs: Array) -> Array:
        values = np.zeros(len(inputs))
        self._in_pieces(weights, inputs, values, is_learning=False)
        return values

    def gradient(self, weights: Array, inputs: Array, targets: Array) -> Array:
        """Of the sum of (value - target)**2 / 2. The rows must fill whole blocks of lanes."""
        self._memory.gradient[:] = 0.0
        self._in_pieces(weights, inputs, targets.copy(), is_learning=True)
        return self._memory.gradient.copy()

    def _in_pieces(self, weights: Array, inputs: Array, values: Array, is_learning: bool) -> None:
        memory = self._memory
        memory.weights[:] = weights
        for first in range(0, len(inputs), _MOST_ROWS):
            rows, own = inputs[first : first + _MOST_ROWS], values[first : first + _MOST_ROWS]
            memory.inputs[: len(own)], memory.values[: len(own)] = rows, own
            self._run(-(-len(own) // LANES), is_learning)
            own[:] = memory.values[: len(own)]


@compiled
def _run(wiring: Wiring, memory: _Memory, blocks: int, is_learning: int) -> int:
    net = network(wiring, as_floats(memory.weights), as_rows(memory.lane_gradient))
    units, values, one = as_rows(memory.units), as_rows(memory.values), as_rows(memory.one)
    one[0] = 1.0
    for block in range(blocks):
        for lane in range(LANES):
            for i in range(net.inputs):
                memory.units[i, lane] = memory.inputs[block * LANES + lane, i]
        forward(net, units)
        if is_learning:
            error = units[net.first_output] - values[block]
            backward(net, units, one, error, as_rows(memory.deltas))
        values[block] = units[net.first_output]
    for k in range(wiring.end if is_learning else 0):
        memory.gradient[k] += sum_lanes(net.gradient[k])
        net.gradient[k] = splat(0.0)
    return 0
