"""From LLVM's IR to code that can be called, by way of the disk cache."""

import marshal
import os
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from functools import cache as once

import llvmlite
from llvmlite import binding, ir

from ..._locks import new_lock
from . import cache
from .background import carry_on, in_background, long_call, without_garbage_collection

Build = Callable[[], Sequence[binding.ModuleRef]]  # modules that may call each other

_MOST_RECENT = 128  # pieces of code that stay loaded whether or not anyone holds them

_one_at_a_time = new_lock()  # or threads that want the same code would each compile it
_recent: "OrderedDict[str, MachineCode]" = OrderedDict()
_recent_lock = new_lock()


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

    def __init__(self, objects: Iterable[bytes]) -> None:
        empty = binding.parse_assembly(str(new_module()))
        self._engine = binding.create_mcjit_compiler(empty, target_machine())
        for each in objects:
            self._engine.add_object_file(binding.ObjectFileRef.from_data(each))
        self._engine.finalize_object()

    def address(self, function: str) -> int:
        address = _Address(self._engine.get_function_address(function))
        address.code = self
        return address


def machine_code(
    label: str, facts: str | None, build: Build, sources: Iterable[str] = ()
) -> MachineCode:
    """The code of `build()`, which is called only if the cache does not have it.

    `facts` must tell all that the code depends on, beside the CPU, this package's source and the
    watched `sources`. With None it is not cached. `label` says what it is, to a user who waits.
    """
    if facts is None:
        return in_background(label, lambda: MachineCode(_compiled(build)))
    code = _recent.get(facts) or in_background(label, lambda: _cached(facts, build, sources))
    with _recent_lock:
        _recent[facts] = code
        _recent.move_to_end(facts)
        while len(_recent) > _MOST_RECENT:
            _recent.popitem(last=False)
    return code


def _cached(facts: str, build: Build, sources: Iterable[str]) -> MachineCode:
    def key() -> str | None:
        tools = llvmlite.__version__, str(binding.llvm_version_info), binding.get_process_triple()
        return cache.key_of(sources, facts, *tools, *cpu())

    def stored() -> list[bytes] | None:
        contents = cache.read(name) if (name := key()) else None
        return None if contents is None else marshal.loads(contents)

    if (objects := stored()) is None:
        with _one_at_a_time:
            if (objects := stored()) is None:
                objects = _compiled(build)
                if name := key():  # asked again, since building may have imported more
                    cache.write(name, marshal.dumps(objects))
    return MachineCode(objects)


def _compiled(build: Build) -> list[bytes]:
    objects = []
    with _one_at_a_time, without_garbage_collection():
        carry_on()
        modules, machine = build(), target_machine()
        for part, module in enumerate(modules, start=1):
            with long_call(f"part {part} of {len(modules)}"):
                objects.append(machine.emit_object(module))
            module.close()
    return objects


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


def parsed(module: ir.Module | str) -> binding.ModuleRef:
    text = str(module)
    with long_call():
        result = binding.parse_assembly(text)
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
    with long_call("optimising"):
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
