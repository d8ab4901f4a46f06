"""A `Shape`'s forward and backward passes, on a block of lanes."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from clipenvs._compiler.loops import (
    Floats,
    Integers,
    Lanes,
    Rows,
    as_integers,
    compiled,
    splat,
    tanh,
)

from .._shape import Shape


class Wiring(NamedTuple):
    """A `Shape` as tables, so that one compiled loop serves networks of every size."""

    fan_in: NDArray[np.int64]  # by unit: how many units it reads,
    bias_at: NDArray[np.int64]  # where its bias is,
    first_reader: NDArray[np.int64]  # the first unit to read it,
    is_linear: NDArray[np.int64]  # and whether it has no tanh
    inputs: int
    outputs: int
    scale: float  # of the linear outputs: a critic's, and an actor's angles
    first: int  # where its weights begin among the agent's, and where they end
    end: int

    @classmethod
    def of(cls, shape: Shape, linear_outputs: Sequence[bool], scale: float, first: int) -> Self:
        sizes, ends = shape.sizes, np.cumsum(shape.sizes)
        fan_in = np.repeat(ends - sizes, sizes)
        owned = np.where(fan_in > 0, fan_in + 1, 0)
        is_linear = [False] * (shape.unit_count - sizes[-1]) + list(linear_outputs)
        tables = np.array([fan_in, owned.cumsum() - owned, ends.repeat(sizes), is_linear], np.int64)
        return cls._make([*tables, sizes[0], sizes[-1], scale, first, first + shape.weight_count])


class Network(NamedTuple):
    """A `Wiring` with its weights."""

    weights: Floats | Rows  # shared by the lanes, or each lane's own
    gradient: Rows  # a sum for each weight, lane by lane
    fan_in: Integers
    bias_at: Integers
    first_reader: Integers
    is_linear: Integers
    inputs: int
    first_output: int
    size: int
    scale: float


@compiled
def network(wiring: Wiring, weights: Floats | Rows, gradient: Rows) -> Network:
    return Network(
        weights=weights + wiring.first,
        gradient=gradient + wiring.first,
        fan_in=as_integers(wiring.fan_in),
        bias_at=as_integers(wiring.bias_at),
        first_reader=as_integers(wiring.first_reader),
        is_linear=as_integers(wiring.is_linear),
        inputs=wiring.inputs,
        first_output=len(wiring.fan_in) - wiring.outputs,
        size=len(wiring.fan_in),
        scale=wiring.scale,
    )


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
            sum_j, sum_k = splat(weights_j[0]), splat(weights_k[0])
            for i in range(first):
                sum_j += weights_j[1 + i] * units[i]
                sum_k += weights_k[1 + i] * units[i]
            units[j], units[k] = sum_j, sum_k
        for j in range(first, end):
            units[j] = units[j] * net.scale if _is_linear(net, j) else tanh(units[j])
        first = end


@compiled
def _is_linear(net: Network, j: int) -> bool:
    return j >= net.first_output and net.is_linear[j] != 0


@compiled
def _derivative(net: Network, units: Rows, j: int) -> Lanes:
    """Of a unit by its pre-activation."""
    return splat(net.scale) if _is_linear(net, j) else 1.0 - units[j] * units[j]


@compiled
def backward(net: Network, units: Rows, by_output: Rows, share: Lanes, deltas: Rows) -> None:
    """Backpropagate s = by_output . outputs, and add `share` times ds/dweights to the gradient.

    `deltas` is left with the derivative of s by each input, and by the other units' sums.
    It must have two rows for each unit.
    """
    for i in range(net.first_output):
        deltas[i] = splat(0.0)
    for j in range(net.first_output, net.size):
        deltas[j] = by_output[j - net.first_output] * _derivative(net, units, j)
    _propagate(net, units, share, deltas)


@compiled
def _propagate(net: Network, units: Rows, share: Lanes, deltas: Rows) -> None:
    """Add to each delta what reaches it through later units, a layer at a time from the last."""
    by_unit, end = deltas + net.size, net.size
    for i in range(net.size):
        by_unit[i] = splat(0.0)
    while end > net.inputs:
        first = net.fan_in[end - 1]
        for j in range(first, end):
            deltas[j] += by_unit[j] * _derivative(net, units, j)
        for j in range(first, end - 1, 2):  # as in `forward`
            weights_j, weights_k = net.weights + net.bias_at[j], net.weights + net.bias_at[j + 1]
            sums_j, sums_k = net.gradient + net.bias_at[j], net.gradient + net.bias_at[j + 1]
            delta_j, delta_k = deltas[j], deltas[j + 1]
            shared_j, shared_k = share * delta_j, share * delta_k
            sums_j[0] += shared_j
            sums_k[0] += shared_k
            for i in range(first):
                unit = units[i]
                by_unit[i] += weights_j[1 + i] * delta_j + weights_k[1 + i] * delta_k
                sums_j[1 + i] += shared_j * unit
                sums_k[1 + i] += shared_k * unit
        if (end - first) & 1:
            at, delta = net.bias_at[end - 1], deltas[end - 1]
            net.gradient[at] += share * delta
            for i in range(first):
                by_unit[i] += net.weights[at + 1 + i] * delta
                net.gradient[at + 1 + i] += share * delta * units[i]
        end = first
    for i in range(net.inputs):
        deltas[i] += by_unit[i]


@compiled
def backward_twice(net: Network, units: Rows, deltas: Rows, tangents: Rows) -> None:
    """Add the derivative of v . ds/dinputs by the weights to the gradient, exactly.

    `deltas` is as `backward` left it, and is overwritten. `tangents` starts with v. The quantity is
    the tangent of s along v, so push v forward, and backpropagate through that pass and the first.
    """
    for j in range(net.inputs, net.size):
        tangent = splat(0.0)
        for i in range(net.fan_in[j]):
            k = net.bias_at[j] + 1 + i
            tangent += net.weights[k] * tangents[i]
            net.gradient[k] += deltas[j] * tangents[i]
        tangents[j] = tangent * _derivative(net, units, j)
        # tanh'' / tanh' = -2 tanh
        deltas[j] = splat(0.0) if _is_linear(net, j) else -2.0 * units[j] * tangent * deltas[j]
    _propagate(net, units, splat(1.0), deltas)
