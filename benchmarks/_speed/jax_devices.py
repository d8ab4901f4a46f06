"""Splits a batch between JAX's devices, which `machine.give_jax_our_cores` makes of the cores."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import Mesh, PartitionSpec

CORES = "cores"
SPLIT, SPLIT_COLUMNS, SHARED = PartitionSpec(CORES), PartitionSpec(None, CORES), PartitionSpec()


def across_cores(function: Callable[..., Any], batch: int, inputs: Any, outputs: Any) -> Any:
    """`function` on equal shares of the batch. `inputs` and `outputs` say what is split."""
    devices = jax.devices()[: math.gcd(batch, jax.device_count())]
    mesh = Mesh(devices, (CORES,))
    return jax.shard_map(function, mesh=mesh, in_specs=inputs, out_specs=outputs, check_vma=False)
