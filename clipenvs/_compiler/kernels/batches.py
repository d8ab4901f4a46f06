"""Runs a program over a batch of points."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from ..._checks import Array
from ..graph import Program, is_finite, total
from ..loops import Routine, call, compiled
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
            if (len(built.inputs), len(built.outputs)) != (sum(widths), output_count):
                raise ValueError(f"the program does not take {widths} values to {output_count}")
            inputs = iter(built.inputs)
            return (
                [Stream(list(islice(inputs, width))) for width in widths],
                [Stream(built.outputs), Stream([is_finite(total(built.outputs))], bool)],
            )

        kernel = StreamKernel(label, facts and repr([facts, widths, output_count]), streams)
        like = (*[np.empty((0, 0))] * (len(widths) + 1), np.empty(0, np.bool_))
        self._run = Routine(label, _run, kernel.address, like=[0, like], unrolls=False).flat
        self._widths, self._output_count = widths, output_count

    def __call__(self, *arrays: Array) -> tuple[Array, bool]:
        """The outputs, along the last axis, and whether they are all finite."""
        batch = arrays[0].shape[:-1]
        rows = [array.reshape(-1, array.shape[-1]) for array in arrays]
        count, blocks = len(rows[0]), -(-len(rows[0]) // LANES)
        if [each.shape for each in rows] != [(count, width) for width in self._widths]:
            shapes = [each.shape for each in arrays]
            raise ValueError(f"expected one batch of the widths {self._widths}, got {shapes}")
        inputs = [_padded(each, blocks * LANES) for each in rows]
        outputs = np.empty((blocks * LANES, self._output_count))
        are_finite = np.empty(blocks * LANES, np.bool_)
        self._run(blocks, *inputs, outputs, are_finite)
        return outputs[:count].reshape(*batch, self._output_count), bool(are_finite[:count].all())


@compiled
def _run(kernel: int, blocks: int, streams: tuple[Array, ...]) -> int:
    call(kernel, blocks, streams)
    return 0


def _padded(rows: Array, count: int) -> Array:
    if len(rows) == count and rows.dtype == np.float64 and rows.flags.carray:
        return rows
    padded = np.zeros((count, rows.shape[1]))
    padded[: len(rows)] = rows
    return padded
