"""The paper's network: tanh layers, with shortcuts from every layer to every later one.

Units are numbered from the first input to the last output. Each has a bias and then a weight for
every unit of the earlier layers, and these lie unit after unit in one flat vector.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clipenvs._checks import Array


class Shape:
    """The layer sizes of a network, inputs first."""

    def __init__(self, *sizes: int) -> None:
        self.sizes = sizes
        self.layers = list(pairwise(accumulate(sizes)))  # first and end unit, after the inputs
        self.unit_count = sum(sizes)
        self.weight_count = sum((end - first) * (first + 1) for first, end in self.layers)

    def by_layer(self, weights: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Views of each layer's weights, with a row for each unit."""
        for first, end in self.layers:
            size = (end - first) * (first + 1)
            layer, weights = weights[:size], weights[size:]
            yield layer.reshape(end - first, first + 1)

    @cached_property
    def on_inputs(self) -> NDArray[np.int64]:
        """Where each unit's bias and its weights on the inputs are, with a column for each unit."""
        layers = self.by_layer(np.arange(self.weight_count))
        return np.hstack([layer[:, : 1 + self.sizes[0]].T for layer in layers]).copy()

    def pre_activations(self, weights: Array, inputs: Array) -> Array:
        """The last layer's sums."""
        units = inputs
        for layer in self.by_layer(weights):
            sums: Array = layer[:, 0] + units @ layer[:, 1:].T
            units = np.concatenate([units, np.tanh(sums)], axis=-1)
        return sums


def with_products(obs: Array) -> Array:
    """The observation and then the product of each pair of its entries.

    Near a goal or an equilibrium the cost-to-go is quadratic. A tanh network with small weights is
    odd, and is slow to learn that. With the products, its shortcuts hold any quadratic exactly.
    """
    i, j = np.tril_indices(obs.shape[-1])
    return np.concatenate([obs, obs[..., i] * obs[..., j]], axis=-1)
