"""The shortcut network as a user of JAX or PyTorch would write it, with `xp` for either."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clipagents._shape import Shape
from clipenvs._checks import Array

Layers = Sequence[tuple[Any, Any]]  # each layer's biases, and its weights with a row for each unit


def split_layers(shape: Shape, weights: Array) -> Layers:
    sizes = [(end - first) * (first + 1) for first, end in shape.layers]
    pieces = zip(np.split(weights, np.cumsum(sizes)[:-1]), shape.sizes[1:], strict=True)
    tables = [piece.reshape(units, -1) for piece, units in pieces]
    return [(table[:, 0].copy(), table[:, 1:].copy()) for table in tables]


def join_layers(layers: Layers) -> Array:
    return np.concatenate([np.column_stack(layer).ravel() for layer in layers])


def outputs_of(xp: Any, layers: Layers, is_batch_first: bool, units: Any) -> Any:
    for biases, weights in layers:
        drive = units @ weights.T + biases if is_batch_first else weights @ units + biases[:, None]
        outputs = xp.tanh(drive)
        units = xp.concatenate([units, outputs], int(is_batch_first))
    return outputs
