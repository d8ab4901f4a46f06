"""The walk over a graph that every back end shares."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from .graph import ALIASES, Loop, Node, in_order

Scope = dict[Node, Any]


def _needs(of: Node) -> Sequence[Node]:
    """A call emits its own arguments, as a loop does, so that it can put each away at once."""
    return () if of.op == "call" else of.args[:1] if of.op in ALIASES else of.args


class Emitter(ABC):
    """Emits each node once, where it is first needed. What a loop's body emits stays inside it."""

    def emit(self, outputs: Sequence[Node], scope: Scope) -> list[Any]:
        for current in in_order(outputs, scope, _needs):
            if current in scope:  # a loop or an expansion before it needed it too
                continue
            if current.op == "constant":
                scope[current] = self.constant(current.value)
            elif current.op == "loop":
                scope[current] = self.loop(current.value, scope)
            elif current.op == "call":
                for earlier in in_order(current.args, scope):  # or a chain of calls would recurse
                    if earlier.op == "call" and earlier not in scope:
                        scope[earlier] = self.call(earlier, scope)
                scope[current] = self.call(current, scope)
            elif current.op == "result":
                scope[current] = scope[current.args[0]][current.value]
            elif current.op in ALIASES:
                scope[current] = self.alias(current, scope)
            else:
                scope[current] = self.operation(current, scope)
        return [scope[output] for output in outputs]

    def alias(self, current: Node, scope: Scope) -> Any:
        return scope[current.args[0]]

    @abstractmethod
    def constant(self, value: float) -> Any: ...

    @abstractmethod
    def operation(self, current: Node, scope: Scope) -> Any: ...

    @abstractmethod
    def loop(self, loop: Loop, scope: Scope) -> Sequence[Any]: ...

    @abstractmethod
    def call(self, current: Node, scope: Scope) -> Sequence[Any]:
        """The results of a `Subroutine`, a `LinearSolve` or a `Table`."""
