"""Runs a program over a batch of points."""

import ctypes
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from ..._checks import Array
from ..graph import Program, is_finite, total
from ..native.to_llvm import LANES
from .streams import Stream, StreamKernel, Streams


class BatchFunction:
    """A program whose inputs come as several arrays, of these widths along their last axes.

    `program` is called only if the cache has nothing for `facts`.
    """

    def __init__(
        self,
        program: Callable[[], Program],
        widths: Sequence[int],
        output_count: int,
        label: str = "",
        facts: str | None = None,
    ) -> None:
        def streams() -> Streams:
            built = program()
            inputs = iter(built.inputs)
            return (
                [Stream(list(islice(inputs, width))) for width in widths],
                [Stream(built.outputs), Stream([is_finite(total(built.outputs))], bool)],
            )

        self._kernel, self._output_count = StreamKernel(label, facts, streams), output_count
        arguments = [ctypes.c_int64] * (len(widths) + 3)
        self._run = ctypes.CFUNCTYPE(ctypes.c_int64, *arguments)(self._kernel.address)

    def __call__(self, *arrays: Array) -> tuple[Array, bool]:
        """The outputs, along the last axis, and whether they are all finite."""
        batch = arrays[0].shape[:-1]
        rows = [array.reshape(-1, array.shape[-1]) for array in arrays]
        count, blocks = len(rows[0]), -(-len(rows[0]) // LANES)
        inputs = [_padded(each, blocks * LANES) for each in rows]
        outputs = np.empty((blocks * LANES, self._output_count))
        are_finite = np.empty(blocks * LANES, np.bool_)
        self._run(blocks, *(each.ctypes.data for each in (*inputs, outputs, are_finite)))
        return outputs[:count].reshape(*batch, self._output_count), bool(are_finite[:count].all())


def _padded(rows: Array, count: int) -> Array:
    if len(rows) == count:
        return np.ascontiguousarray(rows, np.float64)
    padded = np.zeros((count, rows.shape[1]))
    padded[: len(rows)] = rows
    return padded
