"""The paper's network, with backpropagation written out."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class Network:
    """Layers of tanh units, each of which reads a bias, the inputs and all the earlier layers.

    Its output is `centre + scale *` the last layer, which has no tanh if it `is_linear`.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        rng: np.random.Generator,
        centre: Array | float = 0.0,
        scale: Array | float = 1.0,
        is_linear: bool = False,
    ) -> None:
        self.centre, self.scale, self.is_linear = centre, scale, is_linear
        shapes = [(sizes[k], 1 + sum(sizes[:k])) for k in range(1, len(sizes))]
        self.layers = [rng.uniform(-0.1, 0.1, shape) for shape in shapes]

    @property
    def weights(self) -> Array:
        """Laid out as `Agent.weights` is."""
        return np.concatenate(self.layers, axis=None)

    def __call__(self, x: ArrayLike) -> Array:
        """The output for one input or a batch."""
        return self.centre + self.scale * self._units(x)[..., -len(self.layers[-1]) :]

    def backward(self, x: Array, by_output: Array) -> tuple[Array, Array]:
        """The derivatives of the sum of `by_output * self(x)`: by each row of x, and by
        `weights`."""
        units = self._units(x)
        by_unit, by_layer = np.zeros_like(units), []
        by_unit[:, -len(self.layers[-1]) :] = self.scale * by_output
        for layer in reversed(self.layers):
            first, end = layer.shape[1], sum(layer.shape)
            by_sum = by_unit[:, first:end]
            if not (self.is_linear and layer is self.layers[-1]):
                by_sum = by_sum * (1 - units[:, first:end] ** 2)
            by_unit[:, :first] += by_sum @ layer
            by_layer.append(by_sum.T @ units[:, :first])
        return by_unit[:, 1 : 1 + x.shape[1]], np.concatenate(by_layer[::-1], axis=None)

    def descend(self, step: Array) -> None:
        """Take `step` off the weights."""
        if not np.isfinite(step).all():
            raise FloatingPointError("learning diverged: try a smaller learning rate")
        for layer in self.layers:
            layer -= step[: layer.size].reshape(layer.shape)
            step = step[layer.size :]

    def _units(self, x: ArrayLike) -> Array:
        x = np.asarray(x, float)
        units = np.concatenate([np.ones((*x.shape[:-1], 1)), x], axis=-1)
        for layer in self.layers:
            sums = units @ layer.T
            is_linear = self.is_linear and layer is self.layers[-1]
            units = np.concatenate([units, sums if is_linear else np.tanh(sums)], axis=-1)
        return units
