"""Runs a program over a batch of points."""

import ctypes
from itertools import islice

import numpy as np

from ..._checks import Array
from ..graph import Program, is_finite, total
from .streams import Stream, StreamKernel
from .to_llvm import LANES


class BatchFunction:
    """A program whose inputs come as several arrays, of these widths along their last axes."""

    def __init__(self, program: Program, *widths: int) -> None:
        inputs = iter(program.inputs)
        self._kernel = StreamKernel(
            [Stream(list(islice(inputs, width))) for width in widths],
            [Stream(program.outputs), Stream([is_finite(total(program.outputs))], bool)],
        )
        self._output_count = len(program.outputs)
        self._run = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._kernel.address)

    def __call__(self, *arrays: Array) -> tuple[Array, bool]:
        """The outputs, along the last axis, and whether they are all finite."""
        batch = arrays[0].shape[:-1]
        rows = [array.reshape(-1, array.shape[-1]) for array in arrays]
        count, blocks = len(rows[0]), -(-len(rows[0]) // LANES)
        inputs = [_padded(each, blocks * LANES) for each in rows]
        outputs = np.empty((blocks * LANES, self._output_count))
        are_finite = np.empty(blocks * LANES, np.bool_)
        table = [blocks, *(each.ctypes.data for each in (*inputs, outputs, are_finite))]
        self._run((ctypes.c_int64 * len(table))(*table))
        return outputs[:count].reshape(*batch, self._output_count), bool(are_finite[:count].all())


def _padded(rows: Array, count: int) -> Array:
    if len(rows) == count:
        return np.ascontiguousarray(rows, np.float64)
    padded = np.zeros((count, rows.shape[1]))
    padded[: len(rows)] = rows
    return padded
