"""Compiles JAX programs with little optimisation, which would take most of the tests' time."""

from functools import cache

import jax

_QUICK = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
}
_USUAL = {"xla_backend_optimization_level": 3, "xla_cpu_use_fusion_emitters": True}


@cache
def _has_options():
    try:
        jax.jit(abs, compiler_options=_QUICK)(1)
    except jax.errors.JaxRuntimeError:  # this XLA has others
        return False
    return True


def jit(function, optimised=False):
    """An `optimised` program rounds as a user's does."""
    options = _USUAL if optimised else _QUICK
    return jax.jit(function, compiler_options=options if _has_options() else None)
