"""Compiles JAX programs with little optimisation, which would take most of the tests' time."""

from functools import cache

import jax


@cache
def _options():
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(abs, compiler_options=options)(1)
    except jax.errors.JaxRuntimeError:  # this XLA has other options
        return None
    return options


def jit(function):
    return jax.jit(function, compiler_options=_options())
