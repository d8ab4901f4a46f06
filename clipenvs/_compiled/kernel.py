"""Machine code for one program.

It goes straight to llvmlite, Numba's back end, since a graph has no types to infer. That is quick
enough to need no cache, so a changed System can never run stale code.
"""

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from .._symbolic.graph import Program
from .to_llvm import VECTOR, VectorCode

_INDEX = ir.IntType(64)
SIGNATURE = ir.FunctionType(_INDEX, [VECTOR.as_pointer(), VECTOR.as_pointer()])
SUCCESS = 1


class Kernel:
    """A C function `(inputs, outputs) -> SUCCESS`, on rows of lanes. It lives as long as this."""

    def __init__(self, program: Program) -> None:
        self.input_count, self.output_count = len(program.inputs), len(program.outputs)
        with global_compiler_lock:  # LLVM is not thread-safe, and Numba may be using it
            module = binding.parse_assembly(str(_module(program)))
            self._machine = _target_machine()
            self._engine = binding.create_mcjit_compiler(module, self._machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("kernel")


def _target_machine() -> binding.TargetMachine:
    """The CPU that Numba compiles for, so that NUMBA_CPU_NAME and its kin apply here too."""
    cpu_target.target_context.refresh()  # makes the C library's functions known to LLVM
    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)


def _module(program: Program) -> ir.Module:
    module = ir.Module()
    module.triple = binding.get_process_triple()
    function = ir.Function(module, SIGNATURE, "kernel")
    function.attributes.alignstack = 64  # or spilled vectors straddle cache lines
    inputs, outputs = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    scope = {
        variable: builder.load(builder.gep(inputs, [_INDEX(row)]))
        for row, variable in enumerate(program.inputs)
    }
    for row, value in enumerate(VectorCode(builder).emit(program.outputs, scope)):
        builder.store(value, builder.gep(outputs, [_INDEX(row)]))
    builder.ret(_INDEX(SUCCESS))
    return module
