"""The compiled step of a vector env: physics, time limit and autoreset in one call.

The envs live in blocks of lanes, with the rows: state, live, steps left. A step reads one set of
blocks and writes another, so a failed step changes nothing, and after a good one the old set still
holds the step's Jacobians' arguments. Every array is padded to whole blocks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Mask
from .._compiler.graph import equal, is_finite, number, variables, where
from .._compiler.native.caching import compiled, entry_point
from .._compiler.native.lanes import as_floats, as_integers, call_stream_kernel
from .._compiler.native.streams import Stream, StreamKernel
from .._compiler.native.to_llvm import LANES
from .model import Model

NEXT_STEP, SAME_STEP, DISABLED = range(3)

# The entries of `plan`. One array of settings is quicker to pass than many arguments.
KERNEL, COUNT, MODE, TIME_LIMIT, SCALE, STARTS, STARTS_LEFT, FINAL_OBS, ENDED = range(9)
BAD_ACTION, NOT_RESET, NOT_FINITE = range(1, 4)


def step_kernel(model: Model) -> StreamKernel:
    """Everything but the restarts. An env that is not live stays where it is."""
    x, action, (live, steps_left) = variables(model.n), variables(model.m), variables(2)
    is_live = live > 0
    checksum, reward, fraction, boundary, crossings, *rest = model.step_outputs(x, action, is_live)
    state = [where(is_live, new, old) for new, old in zip(rest, x, strict=False)]
    terminated, truncated = is_live & (boundary >= 0), is_live & equal(steps_left, 1)
    goes_on = is_live & ~(terminated | truncated)
    outputs = [
        Stream([*state, number(goes_on), steps_left - 1], is_in_lanes=True),
        Stream([is_live & ~is_finite(checksum)], bool),
        Stream(rest[model.n :]),
        Stream([where(is_live, reward, 0)]),
        Stream([terminated], bool),
        Stream([truncated], bool),
        Stream([is_live], bool),
        Stream([where(is_live, fraction, 1)]),
        Stream([where(is_live, boundary, -1)], int),
    ]
    if model.system.surfaces:
        outputs.append(Stream([where(is_live, crossings, 0)], int))
    return StreamKernel([Stream([*x, live, steps_left], is_in_lanes=True), Stream(action)], outputs)


@entry_point
def vector_step(
    plan: NDArray[Any],
    blocks: Array,
    turn: int,
    actions: Array,
    is_faulty: Mask,
    obs: Array,
    reward: Array,
    terminated: Mask,
    truncated: Mask,
    was_live: Mask,
    fraction: Array,
    boundary: NDArray[Any],
    crossings: NDArray[Any],
) -> int:
    """Step from `blocks[turn]` to the other set, and restart the envs due. Returns 0 or a fault."""
    if not _are_finite(actions):
        return BAD_ACTION
    table = (
        np.uintp(blocks.shape[1]),
        blocks[turn].ctypes.data, actions.ctypes.data, blocks[1 - turn].ctypes.data,
        is_faulty.ctypes.data, obs.ctypes.data, reward.ctypes.data,
        terminated.ctypes.data, truncated.ctypes.data, was_live.ctypes.data,
        fraction.ctypes.data, boundary.ctypes.data, crossings.ctypes.data,
    )  # fmt: skip
    call_stream_kernel(plan[KERNEL], table)
    if _any(is_faulty):
        return NOT_FINITE

    ended, found, is_same_step = as_integers(plan[ENDED]), 0, plan[MODE] == SAME_STEP
    for env in range(plan[COUNT]):  # with no branch, since which have ended cannot be predicted
        ended[found] = env
        found += terminated[env] | truncated[env] if is_same_step else not was_live[env]
    if found and plan[MODE] == DISABLED:
        return NOT_RESET
    for k in range(found):
        _restart(plan, ended[k], obs, blocks[1 - turn])
    return 0


@compiled
def _are_finite(values: Array) -> bool:
    are_finite = True
    for k in range(values.size):
        are_finite &= 0.0 * as_floats(values)[k] == 0
    return are_finite


@compiled
def _any(flags: Mask) -> bool:
    found = False
    for k in range(len(flags)):
        found |= flags[k]
    return found


@compiled
def _restart(plan: NDArray[Any], env: int, obs: Array, blocks: Array) -> None:
    n = obs.shape[1]
    plan[STARTS_LEFT] -= 1
    start, scale = as_floats(plan[STARTS]) + plan[STARTS_LEFT] * n, as_floats(plan[SCALE])
    observed, final = as_floats(obs) + env * n, as_floats(plan[FINAL_OBS]) + env * n
    lane = as_floats(blocks) + (env // LANES * (n + 2) * LANES + env % LANES)
    for i in range(n):
        final[i], observed[i], lane[i * LANES] = observed[i], start[i] * scale[i], start[i]
    lane[n * LANES], lane[(n + 1) * LANES] = 1.0, plan[TIME_LIMIT]
