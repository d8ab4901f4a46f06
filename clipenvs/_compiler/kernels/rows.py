"""Machine code that works on one block's rows of lanes, for compiled loops to call."""

import ctypes
from collections.abc import Callable, Sequence

from llvmlite import binding, ir

from ..graph import Node
from ..native.machine_code import machine_code, new_module
from ..native.to_llvm import INDEX, define
from .elimination import linked

RowProgram = tuple[list[Sequence[Node]], list[Node]]  # the inputs behind each pointer; the outputs


class RowKernels:
    """Named C functions `(*inputs, outputs) -> SUCCESS`, which share their subroutines.

    `programs` is called only if the cache has nothing for `facts`.
    """

    def __init__(
        self, label: str, facts: str | None, programs: Callable[[], dict[str, RowProgram]]
    ) -> None:
        def build() -> list[binding.ModuleRef]:
            module = new_module()
            for name, (inputs, outputs) in programs().items():
                define(module, name, inputs, outputs)
                count = ir.GlobalVariable(module, INDEX, f"{name}_outputs")
                count.initializer, count.global_constant = INDEX(len(outputs)), True
            return linked(module)

        self._code = machine_code(label, facts, build)

    def address(self, name: str) -> int:
        return self._code.address(name)

    def output_count(self, name: str) -> int:
        return ctypes.c_int64.from_address(self.address(f"{name}_outputs")).value
