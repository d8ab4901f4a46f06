"""A System's event functions along a step that has been taken, for the gradient of near misses.

The events are the boundaries and then the jumps. A switch is none, since a path that barely crosses
one pays barely more. Within a step the path is taken to be its `Parabola`.
"""

from collections.abc import Sequence

from .._compiler.derivatives import values_and_slopes
from .._compiler.graph import ONE, Node, held, number, select, total, variables, where
from .._dynamics.approaches import Parabola, velocity
from .._dynamics.physics import gradient
from .step_graph import StepGraph
from .step_rows import StepRows


def event_programs(
    graph: StepGraph, size: int
) -> dict[str, tuple[list[Sequence[Node]], list[Node]]]:
    """The two kernels of `Events`, for steps of this many rows."""
    physics, step = graph.physics, StepRows.of(graph, size)
    jumps, n = physics.jumps.values(), len(graph.scale)

    def heights(x: Sequence[Node]) -> list[Node]:
        return [*physics.boundary_heights(x), *(jump.height(x)[0] for jump in jumps)]

    path = Parabola.of(physics, step.start, step.u, step.end, step.fraction)
    last, is_smooth = path.heading(ONE), ONE
    if physics.has_surfaces:
        has_crossed = step.rows[-1] > 0
        after = zip(velocity(physics, step.end, step.u), last, strict=True)
        last = [where(has_crossed, step.fraction * own, usual) for own, usual in after]
        is_smooth = number(~has_crossed)
    ends = zip(
        *values_and_slopes(heights, step.start, path.first),
        *values_and_slopes(heights, step.end, last),
        strict=True,
    )

    s, which = variables(2)
    point = [where(s < 1, inside, y) for inside, y in zip(path.point(s), step.end, strict=True)]
    x = [held(each) for each in point]
    height = select(which, heights(x))
    normal = gradient(height, x)[:n]
    slope = total(a * b for a, b in zip(normal, path.heading(s), strict=False))
    found = [height, slope, physics.terminal_cost(which, x)]
    found += [each / factor for each, factor in zip(normal, graph.scale, strict=True)]
    landings = [jump.to(step.end)[:n] for jump in jumps]
    found += [select(which - len(physics.boundaries), each) for each in zip(*landings, strict=True)]
    return {
        "ends": ([step.rows, []], [is_smooth, *(value for each in ends for value in each)]),
        "at": ([step.rows, [s, which]], found),
    }
