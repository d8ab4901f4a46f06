"""Cuts a large module into small ones, and its long functions into short ones.

LLVM's time grows as the square of a function's length, and it cannot be interrupted. A long
function keeps only its branches, and calls a piece for each run of instructions. What passes from
one piece to another goes through a frame in memory, where it would have been spilled anyway.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from .background import carry_on
from .lines import Line

LONGEST_FUNCTION = 4000  # instructions. A longer one is cut up
LONGEST_PIECE = 300
LARGEST_MODULE = 4000
_SLOT = 64  # bytes, which hold any value
_LARGEST_ON_STACK = 2**19  # bytes of a frame
_ATTRIBUTES = 'alignstack(64) "tune-cpu"="generic"'
_HEAP = {"@malloc": "declare ptr @malloc(i64)", "@free": "declare void @free(ptr)"}


class _Definition(NamedTuple):
    name: str
    text: str
    length: int
    callees: set[str]


class _Copy(NamedTuple):
    """In place of a phi's edge: `value` is left for the block that starts with `phi`."""

    value: Any
    phi: ir.PhiInstr

    @property
    def operands(self) -> list[Any]:
        return [self.value]


def small_modules(module: ir.Module) -> list[str]:
    """The text of modules that do together what this one did. A large one is used up."""
    if sum(map(_length, module.functions)) <= LONGEST_FUNCTION:
        return [str(module)]
    declarations, groups, room = dict(_HEAP), list[list[_Definition]](), 0
    for function in module.functions:
        function.linkage = ""
        name, kind = function.get_reference(), function.ftype
        declarations[name] = f"declare {kind.return_type} {name}({', '.join(map(str, kind.args))})"
        for each in _definitions(function):
            declarations.setdefault(each.name, f"declare void {each.name}(ptr)")
            if each.length > room:
                groups.append([])
                room = LARGEST_MODULE
            groups[-1].append(each)
            room -= each.length
        for block in function.blocks:  # freed now, and not by one long garbage collection
            block.instructions.clear()
    shared = [f'target triple = "{module.triple}"', *map(str, module.metadata)]
    data = [each for each in module.global_values if not isinstance(each, ir.Function)]
    elsewhere = [f"{each.get_reference()} = external constant {each.value_type}" for each in data]
    texts = []
    for group in groups:
        others = {name for each in group for name in each.callees} - {each.name for each in group}
        lines = [*shared, *map(declarations.get, sorted(others)), *(each.text for each in group)]
        texts.append("\n".join(map(str, lines + (data if group is groups[0] else elsewhere))))
    return texts


def _length(function: ir.Function) -> int:
    return sum(len(block.instructions) for block in function.blocks)


def _callees(instructions: Sequence[Any]) -> set[str]:
    return {each.callee.get_reference() for each in instructions if isinstance(each, ir.CallInstr)}


def _definitions(function: ir.Function) -> Iterator[_Definition]:
    if (length := _length(function)) > LONGEST_FUNCTION:
        yield from _CutFunction(function).definitions()
    elif length:
        callees = _callees([each for block in function.blocks for each in block.instructions])
        yield _Definition(function.get_reference(), str(function), length, callees)


class _CutFunction:
    """Values keep their names. A piece loads another's where it first needs it."""

    def __init__(self, function: ir.Function) -> None:
        self._function, self._size = function, 0
        self._offsets: dict[Any, int] = {each: self._room(1) for each in function.args}
        self._edges: dict[ir.PhiInstr, int] = {}  # the offset at which each finds its value
        self._pieces: list[tuple[ir.Block, list[Any]]] = []
        self._cut()
        self._find_slots()

    def _room(self, slots: int) -> int:
        self._size += slots * _SLOT
        return self._size - slots * _SLOT

    def _cut(self) -> None:
        work: dict[ir.Block, list[Any]] = {block: [] for block in self._function.blocks}
        for block, instructions in work.items():
            for each in block.instructions[:-1]:
                if isinstance(each, ir.AllocaInstr):
                    self._offsets[each] = self._room(each.operands[0].constant)
                else:
                    instructions.append(each)
                if isinstance(each, ir.PhiInstr):
                    self._edges[each] = self._room(1)
        for phi in self._edges:
            for value, block in phi.incomings:
                work[block].append(_Copy(value, phi))
        for block, instructions in work.items():
            for first in range(0, len(instructions), LONGEST_PIECE):
                self._pieces.append((block, instructions[first : first + LONGEST_PIECE]))

    def _find_slots(self) -> None:
        """One is used again once its value is dead, which is only plain within a block."""
        home = {id(each): k for k, (_, piece) in enumerate(self._pieces) for each in piece}
        never = len(self._pieces)
        last_use = {
            id(each): never for b in self._function.blocks for each in b.terminator.operands
        }
        for k, (block, piece) in enumerate(self._pieces):
            for value in (id(operand) for each in piece for operand in each.operands):
                if (origin := home.get(value, k)) != k:
                    until = k if self._pieces[origin][0] is block else never
                    last_use[value] = max(until, last_use.get(value, 0))
        free: list[int] = []
        freed_after = defaultdict(list)
        for k, (_, piece) in enumerate(self._pieces):
            for each in piece:
                if id(each) in last_use:
                    self._offsets[each] = free.pop() if free else self._room(1)
                    freed_after[last_use[id(each)]].append(self._offsets[each])
            free += freed_after.pop(k, [])

    def definitions(self) -> Iterator[_Definition]:
        calls = defaultdict(list)
        for k, (block, piece) in enumerate(self._pieces):
            carry_on()
            name = f'@"{self._function.name}.piece{k}"'
            calls[block].append(name)
            body = "\n".join(self._lines(piece))
            text = f"define void {name}(ptr %frame) {_ATTRIBUTES} {{\n{body}\nret void\n}}"
            length = body.count("\n") // 2  # an address and its use count as one, as in a Line
            yield _Definition(name, text, length, _callees(piece))
        yield self._outline(calls)

    def _lines(self, piece: Sequence[Any]) -> Iterator[str]:
        at_hand = set()
        for k, each in enumerate(piece):
            for operand in each.operands:
                if id(operand) not in at_hand and _is_local(operand):
                    at_hand.add(id(operand))
                    yield self._fetch(operand, operand.get_reference(), f"%in{len(at_hand)}")
            if isinstance(each, _Copy):
                yield _store(each.value, f"%edge{k}", self._edges[each.phi])
                continue
            at_hand.add(id(each))
            if isinstance(each, ir.PhiInstr):
                yield _load(each, each.get_reference(), f"%edge{k}", self._edges[each])
            else:
                yield str(each)
            if each in self._offsets:
                yield _store(each, f"%out{k}", self._offsets[each])

    def _fetch(self, value: Any, name: str, address: str) -> str:
        if isinstance(value, ir.AllocaInstr):
            return _address(name, self._offsets[value])
        return _load(value, name, address, self._offsets[value])

    def _outline(self, calls: dict[ir.Block, list[str]]) -> _Definition:
        function, is_on_heap = self._function, self._size > _LARGEST_ON_STACK
        name, arguments = function.get_reference(), ", ".join(map(str, function.args))
        lines = [f"define {function.ftype.return_type} {name}({arguments}) {_ATTRIBUTES} {{"]
        if is_on_heap:
            lines += [
                f"%heap = call ptr @malloc(i64 {self._size + _SLOT})",
                "%start = ptrtoint ptr %heap to i64",
                "%back = sub i64 0, %start",
                f"%gap = and i64 %back, {_SLOT - 1}",
                "%frame = getelementptr i8, ptr %heap, i64 %gap",
            ]
        else:
            lines.append(f"%frame = alloca [{self._size} x i8], align {_SLOT}")
        lines += [_store(a, f"%argument{k}", self._offsets[a]) for k, a in enumerate(function.args)]
        lines.append(f"br label {function.blocks[0].get_reference()}")
        for k, block in enumerate(function.blocks):
            lines.append(f"{block.get_reference()[1:]}:")
            lines += [f"call void {piece}(ptr %frame)" for piece in calls[block]]
            end = str(block.terminator)
            for value in filter(_is_local, block.terminator.operands):  # there is one at most
                lines.append(self._fetch(value, f"%end{k}", f"%in{k}"))
                end = end.replace(value.get_reference(), f"%end{k}")
            if is_on_heap and isinstance(block.terminator, ir.Ret):
                lines.append("call void @free(ptr %heap)")
            lines.append(end)
        callees = {piece for pieces in calls.values() for piece in pieces} | set(_HEAP)
        return _Definition(name, "\n".join([*lines, "}"]), len(lines), callees)


def _is_local(value: Any) -> bool:
    return isinstance(value, (Line, ir.Instruction, ir.Argument))


def _address(name: str, offset: int) -> str:
    return f"{name} = getelementptr inbounds i8, ptr %frame, i64 {offset}"


def _load(value: Any, name: str, address: str, offset: int) -> str:
    return f"{_address(address, offset)}\n{name} = load {value.type}, ptr {address}"


def _store(value: Any, address: str, offset: int) -> str:
    return f"{_address(address, offset)}\nstore {value.type} {value.get_reference()}, ptr {address}"
