"""The compiled step of a vector env: physics, time limit and autoreset in one pass.

The envs live in blocks of lanes, with the rows: state, action, live, steps elapsed. A step reads
one set of blocks and writes another, so a failed step changes nothing, and after a good one the old
set still holds the step's Jacobians' arguments.
"""

import math
from typing import Any

from numpy.typing import NDArray

from .._checks import Array
from .batches import into_lanes
from .caching import compiled, entry_point
from .lanes import Floats, as_floats, as_rows, call_kernel
from .to_llvm import LANES

NEXT_STEP, SAME_STEP, DISABLED = range(3)

# The entries of `plan`. One array of settings is quicker to pass than many arguments.
KERNEL, MODE, TIME_LIMIT, SCRATCH, SCALE, STARTS, STARTS_LEFT, FINAL_OBS, CROSSINGS = range(9)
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
    terminated: NDArray[Any],
    truncated: NDArray[Any],
    has_info: NDArray[Any],
) -> int:
    """Step from `blocks[turn]` to the other set. Returns 0, or 4 * the env at fault + its fault."""
    (count, n), m = obs.shape, actions.shape[1]
    live_row, elapsed_row, block_rows = n + m, n + m + 1, n + m + 2
    for env in range(count):
        for j in range(m):
            if not math.isfinite(actions[env, j]):
                return 4 * env + BAD_ACTION

    mode, time_limit, starts_left = plan[MODE], plan[TIME_LIMIT], plan[STARTS_LEFT]
    results = as_rows(plan[SCRATCH])
    out = as_floats(results)  # the rows of Model.step
    for first in range(0, count, LANES):
        width = min(LANES, count - first)
        old = as_rows(blocks[turn]) + first // LANES * block_rows
        new = as_rows(blocks[1 - turn]) + first // LANES * block_rows
        into_lanes(as_floats(actions) + first * m, m, width, old + n)
        call_kernel(plan[KERNEL], old, results)
        for i in range(n):
            new[i] = results[5 + i]
        new[live_row], new[elapsed_row] = old[live_row], old[elapsed_row] + 1.0

        for lane in range(width):
            env, was, now = first + lane, as_floats(old) + lane, as_floats(new) + lane
            observed = as_floats(obs) + env * n
            for i in range(n):
                observed[i] = out[(5 + n + i) * LANES + lane]
            is_terminated = out[3 * LANES + lane] >= 0
            is_truncated = now[elapsed_row * LANES] == time_limit
            reward[env], fraction[env] = out[LANES + lane], out[2 * LANES + lane]
            boundary[env] = out[3 * LANES + lane]
            terminated[env], truncated[env], has_info[env] = is_terminated, is_truncated, True
            if plan[CROSSINGS]:
                as_floats(plan[CROSSINGS])[env] = out[4 * LANES + lane]

            if was[live_row * LANES] == 0:
                if mode == DISABLED:
                    return 4 * env + NOT_RESET
                reward[env], fraction[env], boundary[env] = 0.0, 1.0, -1
                terminated[env], truncated[env], has_info[env] = False, False, False
            elif not math.isfinite(out[lane]):
                return 4 * env + NOT_FINITE
            elif not (is_terminated or is_truncated):
                continue
            elif mode == SAME_STEP:
                for i in range(n):
                    as_floats(plan[FINAL_OBS])[env * n + i] = observed[i]
            else:
                now[live_row * LANES] = 0.0
                continue
            starts_left -= 1
            _restart(
                as_floats(plan[STARTS]) + starts_left * n, as_floats(plan[SCALE]), n, now, observed
            )
            now[live_row * LANES], now[elapsed_row * LANES] = 1.0, 0.0
    plan[STARTS_LEFT] = starts_left
    return 0


@compiled
def _restart(start: Floats, scale: Floats, n: int, lane: Floats, obs: Floats) -> None:
    for i in range(n):
        lane[i * LANES], obs[i] = start[i], start[i] * scale[i]
