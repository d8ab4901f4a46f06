"""The compiled step of a vector env: physics, time limit and autoreset in one call.

The envs live in blocks of lanes, with the rows: state, parameters, draws, live, steps left. A step
reads one set of blocks and writes another, so a failed step changes nothing, and after a good one
the old set still holds the step's Jacobians' arguments. Every array is padded to whole blocks.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._checks import Array, Mask
from .._compiler.graph import equal, is_finite, number, variables, where
from .._compiler.kernels.streams import Stream, Streams
from .._compiler.loops import (
    LANES,
    as_floats,
    as_integers,
    call,
    compiled,
    fill_with_normals,
)
from .._dynamics.constraint_rows import Constraints
from .step_graph import StepGraph

NEXT_STEP, SAME_STEP, DISABLED = range(3)
TOO_FEW_STARTS, BAD_ACTION, NOT_RESET, NOT_FINITE = range(1, 5)
_ALL_TRUE = 0x0101010101010101


class Plan(NamedTuple):
    """A vector env's settings and memory, which stay the same from step to step."""

    kernel: int  # the address of the code of `streams`
    mode: int
    time_limit: int  # or 0
    scale: Array
    blocks: Array  # two sets
    actions: Array  # one set for each of those
    starts: Array  # drawn ahead, and used from the last to the first
    starts_left: NDArray[Any]  # one number
    counter: NDArray[Any]  # one number, from which the next draw of noise is made
    ziggurat: Array
    is_faulty: Mask
    violations: Array  # of the last step: a column for each constraint, and their scaled sum
    final_obs: Array
    ended: NDArray[Any]  # the envs that are due a restart
    due_blocks: NDArray[Any]  # the blocks that hold them, each with its lanes' flags


def streams(graph: StepGraph, constraints: Constraints) -> Streams:
    """Everything but the restarts. An env that is not live stays where it is."""
    (x, action, live), [steps_left] = graph.inputs(), variables(1)
    draws, m = action[len(graph.physics.action_bounds) :], len(graph.physics.action_bounds)
    is_live = live > 0
    checksum, reward, fraction, boundary, crossings, *rest = graph.outputs(
        x, action, is_live, constraints
    )
    violations, obs = rest[len(x) : -len(graph.scale)], rest[-len(graph.scale) :]
    state = [where(is_live, new, old) for new, old in zip(rest, x, strict=False)]
    terminated, truncated = is_live & (boundary >= 0), is_live & equal(steps_left, 1)
    goes_on = is_live & ~(terminated | truncated)
    outputs = [
        Stream([*state, *draws, number(goes_on), steps_left - 1], is_in_lanes=True),
        Stream([is_live & ~is_finite(checksum)], bool),
        Stream(obs),
        Stream([where(is_live, reward, 0)]),
        Stream([terminated], bool),
        Stream([truncated], bool),
        Stream([is_live], bool),
        Stream([where(is_live, fraction, 1)]),
        Stream([where(is_live, boundary, -1)], int),
    ]
    if graph.physics.has_surfaces or violations:
        outputs.append(Stream([where(is_live, crossings, 0)], int))
    if violations:
        outputs.append(Stream([where(is_live, each, 0) for each in violations]))
    return [Stream([*x, *draws, live, steps_left], is_in_lanes=True), Stream(action[:m])], outputs


@compiled
def vector_step(plan: Plan, turn: int, results: tuple[NDArray[Any], ...]) -> int:
    """Step from `blocks[turn]` to the other set, and restart the envs due. Returns 0 or a fault."""
    obs, reward, terminated, truncated, was_live, fraction, boundary, crossings = results
    before, after, actions = plan.blocks[turn], plan.blocks[1 - turn], plan.actions[turn]
    if plan.starts_left[0] < len(plan.final_obs):
        return TOO_FEW_STARTS
    if not _are_finite(actions):
        return BAD_ACTION
    counter = _draw_noise(plan, before)
    call(
        plan.kernel, len(before), before, actions, after, plan.is_faulty,
        obs, reward, terminated, truncated, was_live, fraction, boundary, crossings,
        plan.violations,
    )  # fmt: skip
    if _any(plan.is_faulty):
        return NOT_FINITE

    found = _find_due(plan, terminated, truncated, was_live)
    if found and plan.mode == DISABLED:
        return NOT_RESET
    for k in range(found):
        _restart(plan, plan.ended[k], obs, after)
    plan.counter[0] = counter
    return 0


@compiled
def _draw_noise(plan: Plan, blocks: Array) -> int:
    """Returns the counter that follows those it used."""
    counter: int = plan.counter[0]
    first, end = plan.starts.shape[1], blocks.shape[1] - 2
    for block in range(len(blocks) if first < end else 0):
        for row in range(first, end):
            fill_with_normals(plan.ziggurat, counter, blocks[block, row])
            counter += LANES
    return counter


@compiled
def _find_due(plan: Plan, terminated: Mask, truncated: Mask, was_live: Mask) -> int:
    """List the envs that are due a restart in `plan.ended`, and count them.

    Which they are cannot be predicted, so there is no branch: each is written down, and kept if it
    is due. Blocks are sifted first, with the flags of all their lanes read as one integer.
    """
    blocks, found = 0, 0
    for block in range(len(was_live) // LANES):
        is_over = as_integers(terminated)[block] | as_integers(truncated)[block]
        flags = is_over if plan.mode == SAME_STEP else as_integers(was_live)[block] ^ _ALL_TRUE
        plan.due_blocks[blocks, 0], plan.due_blocks[blocks, 1] = block, flags
        blocks += flags != 0
    for k in range(blocks):
        first, due = plan.due_blocks[k, 0] * LANES, plan.due_blocks[k, 1]
        for lane in range(LANES):
            plan.ended[found] = first + lane
            found += (due >> 8 * lane) & (first + lane < len(plan.final_obs))
    return found


@compiled
def _are_finite(values: Array) -> bool:
    are_finite = True
    for k in range(values.size):
        are_finite &= 0.0 * as_floats(values)[k] == 0
    return are_finite


@compiled
def _any(flags: Mask) -> bool:
    found = 0
    for block in range(len(flags) // LANES):
        found |= as_integers(flags)[block]
    return found != 0


@compiled
def _restart(plan: Plan, env: int, obs: Array, blocks: Array) -> None:
    n, block, lane = obs.shape[1], blocks[env // LANES], env % LANES
    plan.starts_left[0] -= 1
    start = plan.starts[plan.starts_left[0]]
    for i in range(n):
        plan.final_obs[env, i], obs[env, i] = obs[env, i], start[i] * plan.scale[i]
    for i in range(len(start)):
        block[i, lane] = start[i]
    block[len(block) - 2, lane], block[len(block) - 1, lane] = 1.0, plan.time_limit
