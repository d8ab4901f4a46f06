"""Turns a graph into JAX operations, which run on any device with no call back to Python.

The lanes of a batch run together: a loop goes on while any lane needs it, and the others wait.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from .emitter import Emitter, Scope
from .graph import Loop, Node, Program, in_order
from .jax_rows import FEWEST_TOGETHER, REDUCTIONS, Queue, Value, rows_of
from .linear_solve import LinearSolve
from .subroutine import Subroutine, everything_read
from .tables import Search, Table

Function = Callable[[jax.Array], jax.Array]
_Carried = list[jax.Array]  # a loop's conditions, and its numbers


def to_jax(program: Program) -> Function:
    """A function from an array (inputs, lanes) to one (outputs, lanes) of the same float type.

    JAX's own derivative of it would be wrong, as JAX knows nothing of `with_derivative_of`.
    """

    def run(inputs: jax.Array) -> jax.Array:
        emitter = _Operations(inputs[0], _long_chains(program))
        scope = dict(zip(program.inputs, rows_of(inputs), strict=True))
        return emitter.queue.matrix(emitter.emit(program.outputs, scope))

    return jax.jit(run)


def _long_chains(program: Program) -> dict[Node, list[Node]]:
    """The terms of each long sum, by its last addition. Its other additions have none."""
    nodes = in_order(program.outputs, needs=everything_read)
    uses = Counter([*program.outputs, *(arg for each in nodes for arg in everything_read(each))])
    found: dict[Node, list[Node]] = {}
    for last in reversed(nodes):
        if last.op in REDUCTIONS and last not in found:
            links = [last]
            while (earlier := links[-1].args[0]).op == last.op and uses[earlier] == 1:
                links.append(earlier)
            if len(links) >= FEWEST_TOGETHER:
                found |= {link: [] for link in links}
                found[last] = [earlier, *(link.args[1] for link in reversed(links))]
    return found


class _Operations(Emitter):
    def __init__(self, like: jax.Array, chains: dict[Node, list[Node]]) -> None:
        self.queue = Queue(like)
        self._dtype, self._chains = like.dtype, chains
        self._is_wanted: Any = True  # by each lane, which it is not once an outer loop has ended

    def constant(self, value: float) -> Value:
        with np.errstate(over="ignore"):
            return Value(np.array(value, bool if isinstance(value, bool) else self._dtype)[()])

    def operation(self, current: Node, scope: Scope) -> Value | None:
        args = [scope[arg] for arg in self._chains.get(current, current.args)]
        op = REDUCTIONS[current.op] if current in self._chains else current.op
        return self.queue.add(op, args, current.is_condition) if args else None

    def loop(self, loop: Loop, scope: Scope) -> list[Value]:
        are_conditions = [each.is_condition for each in loop.variables]
        kinds = [kind for kind in (are_conditions, [not c for c in are_conditions]) if any(kind)]

        def packed(values: Sequence[Value]) -> _Carried:
            return [self.queue.matrix(list(compress(values, kind))) for kind in kinds]

        def unpacked(carried: _Carried) -> list[Value]:
            rows = [iter(rows_of(matrix)) for matrix in carried]
            return [next(rows[0 if is_condition else 1]) for is_condition in are_conditions]

        def are_going(carried: _Carried) -> jax.Array:
            return jnp.logical_and(carried[0][0], self._is_wanted)

        def turn(carried: _Carried) -> _Carried:
            going, outer = are_going(carried), self._is_wanted
            inner = scope | dict(zip(loop.variables, unpacked(carried), strict=True))
            self._is_wanted = going
            updated = packed(self.emit(loop.updated, inner))
            self._is_wanted = outer
            return [jnp.where(going[None], *pair) for pair in zip(updated, carried, strict=True)]

        first = packed(self.emit(loop.initial, scope))
        return unpacked(jax.lax.while_loop(lambda now: are_going(now).any(), turn, first))

    def call(self, current: Node, scope: Scope) -> list[Value]:
        return rows_of(_jax_of(current.value)(self.queue.matrix(self.emit(current.args, scope))))


_functions: WeakKeyDictionary[Subroutine, Function] = WeakKeyDictionary()


def _jax_of(called: Subroutine | LinearSolve | Table) -> Function:
    if isinstance(called, Table):
        return partial(_looked_up, called)
    if isinstance(called, LinearSolve):
        return partial(_solved, called.size)
    if called not in _functions:
        _functions[called] = to_jax(called.program)
    return _functions[called]


def _looked_up(table: Table, args: jax.Array) -> jax.Array:
    with np.errstate(over="ignore"):
        columns = jnp.asarray(table.rows.T.astype(args.dtype))
    if isinstance(table, Search):
        found = jnp.searchsorted(columns[0], args, side="right", method="scan_unrolled")
        return found.astype(args.dtype)
    return jnp.take(columns, args[0].astype(jnp.int32), axis=1, mode="clip")


def _solved(size: int, args: jax.Array) -> jax.Array:
    lanes = args.shape[1]
    a, b = (part.T.reshape(lanes, size, len(part) // size) for part in jnp.split(args, [size**2]))
    x: jax.Array = jnp.linalg.solve(a, b)
    return x.reshape(lanes, len(args) - size**2).T
