"""From LLVM's IR to code that can be called, by way of the disk cache."""

import os
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache as once

import llvmlite
from llvmlite import binding, ir

from . import cache

_PATIENCE = 2.0  # seconds of compiling, after which the user is told
_MOST_RECENT = 128  # pieces of code that stay loaded whether or not anyone holds them

_lock = threading.RLock()  # LLVM is not thread-safe
_recent: "OrderedDict[str, MachineCode]" = OrderedDict()


class _Address(int):
    """Whoever holds it owns its code. A `cached_property` cannot be relied on for that, since one
    thread may replace what another has just read."""

    code: "MachineCode"

    def __deepcopy__(self, memo: object) -> "_Address":
        return self

    def __reduce__(self) -> tuple[type[int], tuple[int]]:
        return int, (0,)  # it means nothing in another process


class MachineCode:
    """Loaded code, which stays loaded while this object or one of its addresses is held."""

    def __init__(self, code: bytes) -> None:
        empty = binding.parse_assembly(str(new_module()))
        self._engine = binding.create_mcjit_compiler(empty, target_machine())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, function: str) -> int:
        address = _Address(self._engine.get_function_address(function))
        address.code = self
        return address


def machine_code(
    label: str, facts: str | None, build: Callable[[], binding.ModuleRef]
) -> MachineCode:
    """The code of `build()`, which is called only if the cache does not have it.

    `facts` must tell all that the code depends on, beside the CPU and this package's source. With
    None it is not cached. `label` says what it is, to a user who is kept waiting.
    """
    with _lock:
        if facts is None:
            return MachineCode(target_machine().emit_object(build()))
        key = cache.key_of(facts, llvmlite.__version__, binding.get_process_triple(), *cpu())
        if key not in _recent:
            if (code := cache.read(key)) is None:
                with _announced_if_long(label):
                    code = target_machine().emit_object(build())
                cache.write(key, code)
            _recent[key] = MachineCode(code)
        _recent.move_to_end(key)
        if len(_recent) > _MOST_RECENT:
            _recent.popitem(last=False)
        return _recent[key]


def new_module() -> ir.Module:
    module = ir.Module()
    module.triple = binding.get_process_triple()
    return module


def new_function(module: ir.Module, signature: ir.FunctionType, name: str) -> ir.IRBuilder:
    """A builder at the start of a new function."""
    function = ir.Function(module, signature, name)
    function.attributes.alignstack = 64  # or spilled vectors straddle cache lines
    return ir.IRBuilder(function.append_basic_block())


def tune_for_long_blocks(function: ir.Function) -> None:
    """For an AMD CPU, LLVM would order the instructions a second time, which is most of the wait
    for a large graph and gains nothing."""
    set.add(function.attributes, '"tune-cpu"="generic"')  # llvmlite's own `add` does not know it


def on_stack(builder: ir.IRBuilder, kind: ir.Type, count: int = 1) -> ir.Value:
    """Room that is set aside once for the whole function, even if it is asked for in a loop."""
    block = builder.block
    builder.position_at_start(builder.function.entry_basic_block)
    room = builder.alloca(kind, count)
    builder.position_at_end(block)
    return room


def parsed(module: ir.Module) -> binding.ModuleRef:
    result = binding.parse_assembly(str(module))
    result.data_layout = str(target_machine().target_data)
    return result


def optimised(module: ir.Module, unrolls: bool = True) -> binding.ModuleRef:
    """Loops need LLVM's optimiser. A graph is as simple as it gets, and is spared the wait."""
    result = parsed(module)
    result.verify()
    options = binding.create_pipeline_tuning_options(speed_level=2)
    if not unrolls:
        options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
    passes = binding.create_pass_builder(target_machine(), options)
    passes.getModulePassManager().run(result, passes)
    return result


@once
def cpu() -> tuple[str, str]:
    """The name and the features of the CPU to compile for."""
    if os.environ.get("CLIPENVS_CPU") == "generic":
        return "generic", ""
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def target_machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(*cpu(), opt=2, jit=True)


@contextmanager
def _announced_if_long(label: str) -> Iterator[None]:
    message = f"clipenvs: compiling {label}. The code is cached for later runs."
    timer = threading.Timer(_PATIENCE, lambda: print(message, file=sys.stderr))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
