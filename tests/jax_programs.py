"""Compiles JAX programs with little optimisation, which would take most of the tests' time."""

from functools import cache

import jax


@cache
def _options():
    options = {
        "xla_backend_optimization_level": 0,
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 1,
        "xla_llvm_disable_expensive_passes": True,
    }
    try:
        jax.jit(abs, compiler_options=options)(1)
    except jax.errors.JaxRuntimeError:  # this XLA has other options
        return None
    return options


def jit(function):
    return jax.jit(function, compiler_options=_options())
