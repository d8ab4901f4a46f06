"""The augmented Lagrangian's penalty on one step that a learner has taken, and its gradient."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from .._compiler.graph import (
    ZERO,
    Node,
    any_of,
    equal,
    held,
    maximum,
    total,
    variables,
    when,
    where,
)
from .._compiler.reverse import pull_back
from .._dynamics import approaches
from .._dynamics.constraint_rows import Constraints, Row
from .step_graph import StepGraph
from .step_rows import StepRows


class Side(NamedTuple):
    """One bound of a row. Its residual is at most 0 where it holds, or is 0 for an equality."""

    column: int  # of the row, among those of its kind
    row: Row
    sign: float
    is_path: bool
    is_equality: bool

    def residual(self, values: Sequence[Node]) -> Node:
        bound = self.row.upper if self.sign > 0 else self.row.lower
        return (values[self.column] - bound) * (self.sign / self.row.scale)


def sides_of(constraints: Constraints) -> list[Side]:
    """Those of the path come first."""
    sides = []
    for rows, is_path in ((constraints.path_rows, True), (constraints.end_rows, False)):
        for index, row in enumerate(rows):
            is_equality = not is_path and row.lower == row.upper
            signs = [1.0] * (row.upper < inf) + [-1.0] * (row.lower > -inf and not is_equality)
            sides += [Side(index, row, sign, is_path, is_equality) for sign in signs]
    return sides


def penalty_programs(
    graph: StepGraph, constraints: Constraints, size: int
) -> dict[str, tuple[list[Sequence[Node]], list[Node]]]:
    """The kernel of `Penalties`, for steps of this many rows.

    A side pays weight / 2 * (residual + shift)**2, or 0 if it is an inequality and that sum is
    negative. One of the path pays the mean at the step's two ends, times its fraction.
    """
    step, sides, n = StepRows.of(graph, size), sides_of(constraints), len(graph.scale)
    shifts, weights = variables(len(sides)), variables(len(sides))
    u = step.u[: len(step.action)]
    before, after = constraints.path(step.start, u), constraints.path(step.end, u)
    at_end = constraints.end(step.end)
    is_read = any_of(equal(step.boundary, index) for index in constraints.end_boundaries)
    residuals, of_path, of_end = list[Node](), list[Node](), list[Node]()
    for side, shift, weight in zip(sides, shifts, weights, strict=True):
        found = [side.residual(each) for each in ([before, after] if side.is_path else [at_end])]
        shifted = [g + shift if side.is_equality else maximum(g + shift, 0.0) for g in found]
        paid = weight / (2 * len(found)) * total(each * each for each in shifted)
        (of_path if side.is_path else of_end).append(paid)
        residuals.append(maximum(*found) if side.is_path else where(is_read, found[0], 0.0))
    penalty = step.fraction * total(of_path) + where(is_read, total(of_end), 0.0)
    by = [*step.end[:n], *step.start[:n], *step.action]
    gradient = pull_back([penalty], [1.0], by)
    if of_path:
        more = pull_back([_fraction(graph, step)], [held(total(of_path))], by)
        more = when(step.boundary >= 0, more, [ZERO] * len(more))
        gradient = [a + b for a, b in zip(gradient, more, strict=True)]
    factors = [*graph.scale, *graph.scale, *[1.0] * len(u)]
    gradient = [each / factor for each, factor in zip(gradient, factors, strict=True)]
    return {"penalty": ([step.rows, [*shifts, *weights]], [penalty, *residuals, *gradient])}


def _fraction(graph: StepGraph, step: StepRows) -> Node:
    """The step's fraction as a function of its two ends, exactly for Euler and nearly for RK4.

    The tape does not hold the fraction's own derivatives.
    """
    pairs = list(zip(step.start, step.end, strict=True))
    is_straight = graph.physics.integrator == "euler"
    middle = step.start if is_straight else [(x + y) / 2 for x, y in pairs]
    velocity = approaches.velocity(graph.physics, middle, step.u)
    sizes = [size * size or 1.0 for size in graph.physics.magnitudes]
    along = [held(v) / size for v, size in zip(velocity, sizes, strict=True)]
    moved = total(a * (y - x) for a, (x, y) in zip(along, pairs, strict=True))
    whole = total(a * v for a, v in zip(along, velocity, strict=True))
    return where(whole > 0, moved / whole, 0.0)
