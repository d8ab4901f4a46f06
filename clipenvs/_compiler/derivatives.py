"""Forward-mode derivatives of a graph: cheap for few directions, whatever the outputs."""

from collections.abc import Callable, Sequence

from .graph import ONE, ZERO, Loop, Node, Scalar, equal, held, in_order, node, result, where
from .slopes import STEEP_AT_ZERO, Overflows, Tangent, slopes, varies_with


class _Tangents:
    """The tangents of every node met so far."""

    def __init__(self, seeds: dict[Node, Tangent], directions: int) -> None:
        self._known = seeds
        self._directions = directions
        self._of_results: dict[Node, list[Tangent]] = {}
        self._overflows = Overflows()

    def of(self, outputs: Sequence[Node]) -> list[Tangent]:
        for current in in_order(outputs, self._known, varies_with):
            self._overflows.meet(current)
            self._known[current] = self._next(current)
        return [self._known[output] for output in outputs]

    def _next(self, current: Node) -> Tangent:
        if current.op == "loop":
            self._of_results[current] = self._carry_through(current)
        elif current.op == "result" and not current.is_condition:
            found = self._of_results.get(current.args[0])
            return {} if found is None else found[current.value]
        incoming = [self._known[arg] for arg in varies_with(current)]
        if not any(incoming):
            return {}
        if current.op == "call":
            self._of_results[current] = current.value.push_forward(current.args, incoming)
            return {}
        if current.op == "with_derivative_of":
            return incoming[0]
        if current.op == "where":
            yes, no = incoming
            return {d: where(current.args[0], yes.get(d, 0.0), no.get(d, 0.0)) for d in yes | no}
        return self._chain_rule(current, incoming)

    def _chain_rule(self, current: Node, incoming: list[Tangent]) -> Tangent:
        tangent: Tangent = {}
        for position, slope in enumerate(slopes(current)):
            for d, change in incoming[position].items():
                term = slope * change
                if current.op in STEEP_AT_ZERO:
                    term = where(equal(change, 0.0), 0.0, term)
                if self._overflows.is_absorbed(current, position):
                    term = where(equal(slope, 0.0), 0.0, term)
                tangent[d] = tangent.get(d, ZERO) + term
        return tangent

    def _carry_through(self, loop_node: Node) -> list[Tangent]:
        """Make the loop carry a tangent beside each of its numbers."""
        loop: Loop = loop_node.value
        carried = list(loop.variables)
        for variable in carried:
            directions = range(0 if variable.is_condition else self._directions)
            self._known[variable] = {d: Node("variable") for d in directions}
        starts, updates = self.of(loop.initial), self.of(loop.updated)
        results: list[Tangent] = [{} for _ in carried]
        for variable, start, update, out in zip(carried, starts, updates, results, strict=True):
            for d, tangent in self._known[variable].items():
                loop.variables.append(tangent)
                loop.initial.append(start.get(d, ZERO))
                loop.updated.append(update.get(d, ZERO))
                out[d] = result(loop_node, len(loop.variables) - 1)
        return results


def jacobian(outputs: Sequence[Node], inputs: Sequence[Node]) -> list[list[Node]]:
    """Rows are outputs, columns are inputs."""
    seeds = {variable: {d: ONE} for d, variable in enumerate(inputs)}
    rows = _Tangents(seeds, len(inputs)).of(outputs)
    return [[row.get(d, ZERO) for d in range(len(inputs))] for row in rows]


def push_forward(
    outputs: Sequence[Node], inputs: Sequence[Node], direction: Sequence[Scalar]
) -> list[Node]:
    """The outputs' rates of change as the inputs move along `direction`."""
    seeds = {at: {0: node(along)} for at, along in zip(inputs, direction, strict=True)}
    return [row.get(0, ZERO) for row in _Tangents(seeds, 1).of(outputs)]


def values_and_slopes(
    function: Callable[[list[Node]], Sequence[Node]],
    point: Sequence[Scalar],
    direction: Sequence[Scalar],
) -> tuple[list[Node], list[Node]]:
    """`function(point)` and its rates of change along `direction`. `point` is held fixed."""
    probe = [held(coordinate) for coordinate in point]
    values = list(function(probe))
    return values, push_forward(values, probe, direction)
