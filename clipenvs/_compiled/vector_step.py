"""The compiled step of a vector env: physics, time limit and autoreset in one call.

The envs live in blocks of lanes, with the rows: state, action, live, steps elapsed. A step reads
one set of blocks and writes another, so a failed step changes nothing, and after a good one the old
set still holds the step's Jacobians' arguments.
"""

from typing import Any

from numpy.typing import NDArray

from .._checks import Array
from .caching import compiled, entry_point
from .lanes import (
    Floats,
    Rows,
    are_equal,
    as_floats,
    as_integers,
    as_rows,
    call_kernel,
    choose,
    splat,
    sum_lanes,
)
from .to_llvm import LANES
from .transfers import into_lanes, out_of_lanes, store

NEXT_STEP, SAME_STEP, DISABLED = range(3)

# The entries of `plan`. One array of settings is quicker to pass than many arguments.
KERNEL, MODE, TIME_LIMIT, SCRATCH, SCALE, STARTS, STARTS_LEFT, FINAL_OBS, ENDED = range(9)
BAD_ACTION, NOT_RESET, NOT_FINITE = range(1, 4)


@entry_point
def vector_step(
    plan: NDArray[Any],
    blocks: Array,
    turn: int,
    actions: Array,
    obs: Array,
    reward: Array,
    fraction: Array,
    boundary: NDArray[Any],
    crossings: NDArray[Any],
    terminated: NDArray[Any],
    truncated: NDArray[Any],
    has_info: NDArray[Any],
) -> int:
    """Step from `blocks[turn]` to the other set. Returns 0 or a fault.

    After NOT_FINITE, the other set's `live` is NaN for each env at fault.
    """
    (count, n), m = obs.shape, actions.shape[1]
    live_row, elapsed_row, size = n + m, n + m + 1, n + m + 2
    before, after = as_rows(blocks[turn]), as_rows(blocks[1 - turn])
    if not _are_finite(as_floats(actions), actions.size):
        return BAD_ACTION
    for first in range(0, count, LANES):
        rows = before + (first // LANES * size + n)
        into_lanes(as_floats(actions) + first * m, m, count - first, rows)

    results, checksum = as_rows(plan[SCRATCH]), splat(0.0)  # the rows of Model.step
    for first in range(0, count, LANES):
        old, new = before + first // LANES * size, after + first // LANES * size
        call_kernel(plan[KERNEL], old, results)
        live, elapsed = old[live_row], old[elapsed_row] + 1.0
        reached = choose(live, results[3], -1.0)
        is_inside, is_late = are_equal(reached, -1.0), live * are_equal(elapsed, plan[TIME_LIMIT])
        for i in range(n):
            new[i] = choose(live, results[5 + i], old[i])
        new[live_row] = choose(live, is_inside * (1.0 - is_late) + 0.0 * results[0], 0.0)
        new[elapsed_row] = elapsed
        checksum += new[live_row]

        out_of_lanes(results + (5 + n), n, count - first, as_floats(obs) + first * n)
        store(reward, first, choose(live, results[1], 0.0))
        store(fraction, first, choose(live, results[2], 1.0))
        store(boundary, first, reached)
        store(crossings, first, choose(live, results[4], 0.0))
        store(terminated, first, 1.0 - is_inside)
        store(truncated, first, is_late)
        store(has_info, first, live)
    if 0.0 * sum_lanes(checksum) != 0:
        return NOT_FINITE

    flags = (after if plan[MODE] == SAME_STEP else before) + live_row
    ended = _list_ended(flags, size, count, as_integers(plan[ENDED]))
    if ended and plan[MODE] == DISABLED:
        return NOT_RESET
    for k in range(ended):
        env = as_integers(plan[ENDED])[k]
        _restart(plan, env, obs, as_floats(after + env // LANES * size) + env % LANES, live_row)
    return 0


@compiled
def _are_finite(values: Floats, count: int) -> bool:
    are_finite = True
    for k in range(count):
        are_finite &= 0.0 * values[k] == 0
    return are_finite


@compiled
def _list_ended(flags: Rows, stride: int, count: int, ended: Any) -> int:
    """List the envs that are not live, with no branch: which they are cannot be predicted."""
    found = 0
    for first in range(0, count, LANES):
        live = as_floats(flags + first // LANES * stride)
        for lane in range(LANES):
            ended[found] = first + lane
            found += (live[lane] == 0) & (first + lane < count)
    return found


@compiled
def _restart(plan: NDArray[Any], env: int, obs: Array, lane: Floats, live_row: int) -> None:
    n = obs.shape[1]
    plan[STARTS_LEFT] -= 1
    start, scale = as_floats(plan[STARTS]) + plan[STARTS_LEFT] * n, as_floats(plan[SCALE])
    observed, final = as_floats(obs) + env * n, as_floats(plan[FINAL_OBS]) + env * n
    for i in range(n):
        final[i], observed[i], lane[i * LANES] = observed[i], start[i] * scale[i], start[i]
    lane[live_row * LANES], lane[(live_row + 1) * LANES] = 1.0, 0.0
