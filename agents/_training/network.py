"""The paper's network: tanh layers, with shortcuts from every layer to every later one.

Units are numbered from the first input to the last output. Each has a bias and then a weight for
every unit of the earlier layers, and these lie unit after unit in one flat vector.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array
from clipenvs._compiler.loops import Floats, Lanes, Rows, compiled, splat, tanh


class Shape:
    """The layer sizes of a network, inputs first."""

    def __init__(self, *sizes: int) -> None:
        self.sizes = sizes
        self.layers = list(pairwise(accumulate(sizes)))  # first and end unit, after the inputs
        self.unit_count = sum(sizes)
        self.weight_count = sum((end - first) * (first + 1) for first, end in self.layers)

    def wiring(self, linear_outputs: Sequence[bool]) -> NDArray[np.int64]:
        """By unit: how many units it reads, where its bias is, the first unit to read it, and
        whether it is linear."""
        ends = np.cumsum(self.sizes)
        fan_in = np.repeat(ends - self.sizes, self.sizes)
        owned = np.where(fan_in > 0, fan_in + 1, 0)
        is_linear = [False] * (self.unit_count - self.sizes[-1]) + list(linear_outputs)
        rows = [fan_in, np.cumsum(owned) - owned, np.repeat(ends, self.sizes), is_linear]
        return np.array(rows, np.int64)

    def by_layer(self, weights: Array) -> Iterator[Array]:
        """Views of each layer's weights, with a row for each unit."""
        for first, end in self.layers:
            size = (end - first) * (first + 1)
            layer, weights = weights[:size], weights[size:]
            yield layer.reshape(end - first, first + 1)

    def folded(self, weights: Array, centre: Array, spread: Array) -> Array:
        """The weights that make of x what `weights` make of (x - centre) / spread."""
        result, inputs = weights.copy(), slice(1, 1 + self.sizes[0])
        for layer in self.by_layer(result):
            layer[:, inputs] /= spread
            layer[:, 0] -= layer[:, inputs] @ centre
        return result

    def output_drives(self, weights: Array, inputs: Array) -> Array:
        """The last layer's sums, in plain NumPy."""
        units = inputs
        for layer in self.by_layer(weights):
            drives: Array = layer[:, 0] + units @ layer[:, 1:].T
            units = np.concatenate([units, np.tanh(drives)], axis=-1)
        return drives


class Network(NamedTuple):
    """A network as compiled code sees it."""

    weights: Floats | Rows  # shared by the lanes, or each lane's own
    gradient: Rows  # a sum for each weight, lane by lane
    fan_in: Any
    bias_at: Any
    first_reader: Any
    is_linear: Any
    inputs: int
    first_output: int
    size: int
    slope: float  # of the linear outputs: a critic's, and an actor's angles


@compiled
def forward(net: Network, units: Rows) -> None:
    """Fill in `units`, whose first rows hold the inputs."""
    first = net.inputs
    while first < net.size:
        end = net.first_reader[first]
        # Two units at a time share their loads, and their sums do not wait for each other.
        for j in range(first, end, 2):
            k = min(j + 1, end - 1)
            weights_j, weights_k = net.weights + net.bias_at[j], net.weights + net.bias_at[k]
            drive_j, drive_k = splat(weights_j[0]), splat(weights_k[0])
            for i in range(first):
                drive_j += weights_j[1 + i] * units[i]
                drive_k += weights_k[1 + i] * units[i]
            units[j], units[k] = drive_j, drive_k
        for j in range(first, end):
            units[j] = units[j] * net.slope if _is_linear(net, j) else tanh(units[j])
        first = end


@compiled
def _is_linear(net: Network, j: int) -> bool:
    return j >= net.first_output and net.is_linear[j] != 0


@compiled
def _gain(net: Network, units: Rows, j: int) -> Lanes:
    """The derivative of a unit by its drive."""
    return splat(net.slope) if _is_linear(net, j) else 1.0 - units[j] * units[j]


@compiled
def backward(net: Network, units: Rows, by_output: Rows, share: Lanes, deltas: Rows) -> None:
    """Backpropagate s = by_output . outputs, and add `share` times ds/dweights to the gradient.

    `deltas` is left with the derivative of s by each input, and by each other unit's drive.
    """
    for i in range(net.first_output):
        deltas[i] = splat(0.0)
    for j in range(net.first_output, net.size):
        deltas[j] = by_output[j - net.first_output] * _gain(net, units, j)
    _propagate(net, units, share, deltas)


@compiled
def _propagate(net: Network, units: Rows, share: Lanes, deltas: Rows) -> None:
    """Add to each delta what reaches it through later units."""
    for i in range(net.size - 1, -1, -1):
        by_unit, shared_unit = splat(0.0), share * units[i]
        for j in range(net.size - 1, net.first_reader[i] - 1, -1):
            k = net.bias_at[j] + 1 + i
            by_unit += net.weights[k] * deltas[j]
            net.gradient[k] += shared_unit * deltas[j]
        if i < net.inputs:
            deltas[i] += by_unit
        else:
            deltas[i] += by_unit * _gain(net, units, i)
            net.gradient[net.bias_at[i]] += share * deltas[i]


@compiled
def backward_twice(net: Network, units: Rows, deltas: Rows, tangents: Rows) -> None:
    """Add the derivative of v . ds/dinputs by the weights to the gradient, exactly.

    `deltas` is as `backward` left it, and is overwritten. `tangents` starts with v. The quantity is
    the tangent of s along v, so push v forward, and backpropagate through that pass and the first.
    """
    for j in range(net.inputs, net.size):
        drive = splat(0.0)
        for i in range(net.fan_in[j]):
            k = net.bias_at[j] + 1 + i
            drive += net.weights[k] * tangents[i]
            net.gradient[k] += deltas[j] * tangents[i]
        tangents[j] = drive * _gain(net, units, j)
        # tanh'' / tanh' = -2 tanh
        deltas[j] = splat(0.0) if _is_linear(net, j) else -2.0 * units[j] * drive * deltas[j]
    _propagate(net, units, splat(1.0), deltas)
