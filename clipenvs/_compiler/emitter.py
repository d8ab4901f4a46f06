"""The walk over a graph that the Python and the machine-code back ends share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from .graph import Loop, Node, in_order

Scope = dict[Node, Any]


class Emitter(ABC):
    """Emits each node once, where it is first needed. What a loop's body emits stays inside it."""

    def emit(self, outputs: Sequence[Node], scope: Scope) -> list[Any]:
        for current in in_order(outputs, scope):
            if current in scope:  # a loop or an expansion before it needed it too
                continue
            if current.op == "constant":
                scope[current] = self.constant(current.value)
            elif current.op == "loop":
                scope[current] = self.loop(current.value, scope)
            elif current.op == "result":
                scope[current] = scope[current.args[0]][current.value]
            elif current.op == "with_derivative_of":
                scope[current] = scope[current.args[0]]
            else:
                scope[current] = self.operation(current, scope)
        return [scope[output] for output in outputs]

    @abstractmethod
    def constant(self, value: float) -> Any: ...

    @abstractmethod
    def operation(self, current: Node, scope: Scope) -> Any: ...

    @abstractmethod
    def loop(self, loop: Loop, scope: Scope) -> list[Any]: ...
