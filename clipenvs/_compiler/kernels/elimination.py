"""A linear solve as machine code. It is a loop, so that its size costs no time to compile."""

from llvmlite import binding, ir

from ..linear_solve import LinearSolve
from ..loops import Lanes, Rows, compiled, sum_lanes, where
from ..loops.translator import inline
from ..native.machine_code import new_function, new_module, optimised, parsed
from ..native.pieces import small_modules
from ..native.to_llvm import INDEX, SUCCESS, compounds_of, rows_signature


def linked(module: ir.Module) -> list[binding.ModuleRef]:
    """The module, in parts if it is large, and the code of each solve that it calls."""
    modules = [parsed(text) for text in small_modules(module)]
    for called, function in compounds_of(module).items():
        if isinstance(called, LinearSolve):
            builder = new_function(new_module(), rows_signature(2), function.name)
            inline(builder, _solve, called.size, called.columns, *builder.function.args)
            builder.ret(INDEX(SUCCESS))
            modules.append(optimised(builder.module))
    return modules


@compiled
def _solve(n: int, columns: int, a: Rows, x: Rows) -> None:
    """Gaussian elimination with partial pivoting, each lane by its own pivots. It overwrites A,
    and B, which follows it."""
    b = a + n * n
    for k in range(n):
        for i in range(k + 1, n):
            is_better = abs(a[i * n + k]) > abs(a[k * n + k])
            if sum_lanes(is_better) > 0:
                _swap(is_better, a + (k * n + k), a + (i * n + k), n - k)
                _swap(is_better, b + k * columns, b + i * columns, columns)
        a[k * n + k] = 1.0 / a[k * n + k]
        for i in range(k + 1, n):
            factor = a[i * n + k] * a[k * n + k]
            for j in range(k + 1, n):
                a[i * n + j] -= factor * a[k * n + j]
            for j in range(columns):
                b[i * columns + j] -= factor * b[k * columns + j]
    for k in range(n - 1, -1, -1):
        for j in range(columns):
            rest = b[k * columns + j]
            for i in range(k + 1, n):
                rest -= a[k * n + i] * x[i * columns + j]
            x[k * columns + j] = rest * a[k * n + k]


@compiled
def _swap(lanes: Lanes, first: Rows, second: Rows, count: int) -> None:
    for j in range(count):
        first[j], second[j] = where(lanes, second[j], first[j]), where(lanes, first[j], second[j])
