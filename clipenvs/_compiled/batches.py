"""Runs a kernel over a batch of points, a block of lanes at a time."""

import numpy as np

from .._checks import Array
from .caching import entry_point
from .kernel import Kernel
from .lanes import aligned_rows, as_floats, as_rows, call_kernel, splat, sum_lanes
from .to_llvm import LANES
from .transfers import into_lanes


def run_on_rows(
    kernel: Kernel, points: Array, actions: Array, live: Array | None
) -> tuple[Array, bool]:
    """The kernel's outputs, along the last axis, and whether they are all finite."""
    batch = points.shape[:-1]
    count = points.size // points.shape[-1]
    live = np.ones(count) if live is None else live
    x, u, live = (np.require(a, np.float64, ["C", "W"]).ravel() for a in (points, actions, live))
    # An odd number of blocks keeps the outputs' rows from competing for the same cache sets.
    out = aligned_rows(kernel.output_count, -(-count // LANES) | 1, zeroed=False)
    scratch = aligned_rows(kernel.input_count + kernel.output_count)
    is_finite = _run(kernel.address, x, u, live, points.shape[-1], actions.shape[-1], scratch, out)
    by_output = out.reshape(kernel.output_count, -1)[:, :count]
    return by_output.T.reshape(*batch, kernel.output_count), is_finite


@entry_point
def _run(
    kernel: int,
    points: Array,
    actions: Array,
    live: Array,
    n: int,
    m: int,
    scratch: Array,
    out: Array,
) -> bool:
    inputs, outputs = as_rows(scratch), as_rows(scratch) + n + m + 1
    row_count, block_count, _ = out.shape
    nan_if_not_finite = splat(0.0)
    for first in range(0, len(live), LANES):
        count = len(live) - first
        into_lanes(as_floats(points) + first * n, n, count, inputs)
        into_lanes(as_floats(actions) + first * m, m, count, inputs + n)
        into_lanes(as_floats(live) + first, 1, count, inputs + n + m)
        call_kernel(kernel, inputs, outputs)
        checksum = splat(0.0)
        for row in range(row_count):
            as_rows(out)[row * block_count + first // LANES] = outputs[row]
            checksum += outputs[row]
        nan_if_not_finite += checksum * 0.0
    return bool(sum_lanes(nan_if_not_finite) == 0)
