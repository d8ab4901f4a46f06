"""The memory that a vector env shares with its compiled step: two sets of blocks, used in turn."""

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._compiler.loops import LANES, ZIGGURAT, aligned_rows
from .model import Model
from .vector_step import Plan


def new(model: Model, count: int, mode: int, time_limit: int | None) -> Plan:
    """For this many envs. It cannot step until it is `linked`."""
    blocks = -(-count // LANES)
    # Enough starts for every env and then some, since a draw has a fixed cost.
    ahead = 4096 + 4 * min(count, 4096) + count
    return Plan(
        kernel=0,
        mode=mode,
        time_limit=time_limit or 0,
        scale=model.scale,
        blocks=np.zeros((2, blocks, model.point_size + model.draws + 2, LANES)),
        actions=np.zeros((2, blocks * LANES, model.m)),
        starts=np.zeros((ahead, model.point_size)),
        counter=np.zeros(1, np.int64),
        ziggurat=ZIGGURAT,
        starts_left=np.zeros(1, np.int64),
        is_faulty=np.zeros(blocks * LANES, np.bool_),
        violations=np.zeros((blocks * LANES, len(model.system.constraints) + 1)),
        final_obs=np.zeros((count, model.n)),
        ended=np.zeros(count + 1, np.int64),
        due_blocks=np.zeros((blocks + 1, 2), np.int64),
    )


def linked(plan: Plan, model: Model) -> Plan:
    """With the model's machine code, and memory that no copy of the env shares."""
    blocks = aligned_rows(*plan.blocks.shape[:-1])
    blocks[...] = plan.blocks
    return copied(plan)._replace(kernel=model.step_kernel.address, blocks=blocks)


def copied(plan: Plan) -> Plan:
    """With arrays of its own, which are writable even if these came from a read-only file."""
    return Plan._make(np.array(each) if isinstance(each, np.ndarray) else each for each in plan)


def by_env(plan: Plan, turn: int) -> Array:
    """One set of blocks, with a row for each env."""
    lanes_first: Array = plan.blocks[turn].transpose(0, 2, 1)
    return lanes_first.reshape(-1, lanes_first.shape[-1])[: len(plan.final_obs)]


def place(plan: Plan, turn: int, envs: NDArray[np.intp], points: Array) -> None:
    block, lane = np.divmod(envs, LANES)
    plan.blocks[turn, block, : points.shape[1], lane] = points


def begin(plan: Plan, turn: int, envs: NDArray[np.intp], starts: Array) -> None:
    """Give these envs new episodes."""
    place(plan, turn, envs, starts)
    block, lane = np.divmod(envs, LANES)
    plan.blocks[turn, block, -2:, lane] = 1, plan.time_limit
