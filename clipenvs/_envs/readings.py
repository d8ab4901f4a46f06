"""What a framework's rollout reads from its steps afterwards, as graphs with derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, partial
from math import log
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from .._checks import Array
from .._compiler.derivatives import push_forward
from .._compiler.graph import Node, Program, apply, equal, held, number, variables, where
from .._compiler.reverse import pull_back
from .._dynamics.approaches import approaches, boundary_met
from .model import Model

if TYPE_CHECKING:
    from .._compiler.kernels.batches import BatchFunction


class Steps(NamedTuple):
    """Each has an axis of numbers last, and a rollout's have (T, batch) before it."""

    start: Any  # the physical state and the parameters
    action: Any  # as the env takes it, and then the draws
    end: Any
    reward: Any
    fraction: Any
    terminated: Any
    live: Any


class Closest(NamedTuple):
    """A step's `Approach` to a boundary. Flags are 0 or 1, and only `height` has a derivative."""

    height: Any  # or 0, where it cannot be a local minimum
    dips: Any
    starts_falling: Any
    ends_here: Any
    stake: Any  # what the step would have cost, had it ended there
    change: Any  # of the height over the whole step


@dataclass(frozen=True)
class Reading:
    """From a row of `Steps`, the violations as `info` has them, or a `Closest` for each boundary.

    A step that is not live reads as zeros.
    """

    model: Model
    kind: Literal["violations", "closest"]

    @property
    def _widths(self) -> list[int]:
        whole = self.model.whole
        return [whole.n, whole.m, whole.n, 1, 1, 1, 1]

    def program(self) -> Program:
        step, physics = Steps(*map(variables, self._widths)), self.model.graph.physics
        m, met = len(physics.action_bounds), boundary_met(physics, step.start, step.end)
        u, boundary = (
            self.model.graph.saturated(step.action[:m]),
            where(step.terminated[0], met, -1),
        )
        if self.kind == "violations":
            found = self.model.system._constraints.violations(step.start, u, step.end, boundary)
        else:
            found = self._closest(step, u + physics.kicks(step.start, u, step.action[m:]), boundary)
        outputs = [where(step.live[0], number(each), 0.0) for each in found]
        return Program([each for part in step for each in part], outputs)

    def _closest(self, step: Steps, u: list[Node], boundary: Node) -> list[Node]:
        physics, [fraction], found = self.model.graph.physics, step.fraction, list[Node]()

        def discounted(cost: Node, share: Node | float) -> Node:
            return cost * apply("exp", share * fraction * log(physics.gamma))

        paid = where(boundary < 0, 0.0, discounted(physics.terminal_cost(boundary, step.end), 1))
        running = -step.reward[0] - paid
        for index, (height, near) in enumerate(
            zip(
                physics.boundaries.values(),
                approaches(physics, step.start, u, step.end, fraction),
                strict=True,
            )
        ):
            ends_here, [price] = equal(boundary, index), physics.terminal_costs[index](near.state)
            found += Closest(
                where(near.dips | (near.ends_falling & ~ends_here), height(near.state)[0], 0.0),
                near.dips,
                near.starts_falling,
                ends_here,
                held(near.share * running + discounted(price, near.share)),
                held(where(ends_here, 0.0, height(step.end)[0]) - height(step.start)[0]),
            )
        return found

    def values(self, rows: Array) -> Array:
        """In machine code, like the two products of its Jacobian."""
        found, is_finite = _compiled(self, "values")(rows)
        if not is_finite and self.kind == "violations":
            raise ValueError("a constraint is NaN or infinite: step the env itself to learn where")
        return found

    def pull_back(self, rows: Array, vector: Array) -> Array:
        return _compiled(self, "pull_back")(rows, vector)[0]

    def push_forward(self, rows: Array, vector: Array) -> Array:
        return _compiled(self, "push_forward")(rows, vector)[0]

    def _built(self, name: str) -> Program:
        program = self.program()
        if name == "values":
            return program
        vector = variables(len(program.outputs if name == "pull_back" else program.inputs))
        if name == "pull_back":
            product = pull_back(program.outputs, vector, program.inputs)
        else:
            product = push_forward(program.outputs, program.inputs, vector)
        return Program([*program.inputs, *vector], product)


@lru_cache(maxsize=64)
def _compiled(reading: Reading, name: str) -> BatchFunction:
    from .._compiler.kernels.batches import BatchFunction

    system, inputs = reading.model.system, sum(reading._widths)
    if reading.kind == "violations":
        outputs, constraints = len(system.constraints) + 1, system._constraints
    else:
        outputs, constraints = len(Closest._fields) * len(system.boundaries), None
    widths, count = {
        "values": ([inputs], outputs),
        "pull_back": ([inputs, outputs], inputs),
        "push_forward": ([inputs, inputs], outputs),
    }[name]
    described = reading.model._described(reading.kind, name, constraints)
    return BatchFunction(partial(reading._built, name), widths, count, *described)
