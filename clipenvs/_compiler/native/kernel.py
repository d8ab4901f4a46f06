"""Machine code for one program.

It goes straight to llvmlite, Numba's back end, since a graph has no types to infer. That is quick
enough to need no cache, so a changed System can never run stale code.
"""

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ..graph import Program
from .to_llvm import VECTOR, VectorCode

INDEX = ir.IntType(64)
SIGNATURE = ir.FunctionType(INDEX, [VECTOR.as_pointer(), VECTOR.as_pointer()])
SUCCESS = 1


def new_function(signature: ir.FunctionType) -> ir.IRBuilder:
    """A builder at the start of the one function of a new module."""
    module = ir.Module()
    module.triple = binding.get_process_triple()
    function = ir.Function(module, signature, "kernel")
    function.attributes.alignstack = 64  # or spilled vectors straddle cache lines
    return ir.IRBuilder(function.append_basic_block())


class MachineCode:
    """The compiled form of what `new_function` began. Its address is good for as long as this."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        with global_compiler_lock:  # LLVM is not thread-safe, and Numba may be using it
            module = binding.parse_assembly(str(builder.module))
            self._machine = _target_machine()
            self._engine = binding.create_mcjit_compiler(module, self._machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("kernel")


class Kernel(MachineCode):
    """A C function `(inputs, outputs) -> SUCCESS`, on one block's rows of lanes."""

    def __init__(self, program: Program) -> None:
        builder = new_function(SIGNATURE)
        inputs, outputs = builder.function.args
        scope = {
            variable: builder.load(builder.gep(inputs, [INDEX(row)]))
            for row, variable in enumerate(program.inputs)
        }
        for row, value in enumerate(VectorCode(builder).emit(program.outputs, scope)):
            builder.store(value, builder.gep(outputs, [INDEX(row)]))
        builder.ret(INDEX(SUCCESS))
        super().__init__(builder)


def _target_machine() -> binding.TargetMachine:
    """The CPU that Numba compiles for, so that NUMBA_CPU_NAME and its kin apply here too."""
    cpu_target.target_context.refresh()  # makes the C library's functions known to LLVM
    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)
