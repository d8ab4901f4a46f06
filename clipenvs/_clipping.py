"""One step of a System: the only place where clipping is written.

A step runs to its first crossing. A boundary ends it there. Past any other surface, the rest of the
step runs the same way. Only values are written here: `model_jacobians` is their derivative.
"""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple, Self

from ._crossing import Crossing, first_crossing, may_cross
from ._physics import Path, Physics
from ._symbolic.derivatives import jacobian, values_and_slopes
from ._symbolic.graph import (
    ONE,
    ZERO,
    Node,
    apply,
    argmin,
    equal,
    held,
    node,
    repeat,
    select,
    total,
    when,
    where,
)

MOST_CROSSINGS = 16
_NO_BOUNDARY = node(-1.0)


class Step(NamedTuple):
    """A step, or as much of it as has been taken."""

    state: list[Node]
    cost: Node = ZERO
    fraction: Node = ZERO
    boundary: Node = _NO_BOUNDARY
    crossings: Node = ZERO

    def flat(self) -> list[Node]:
        return [self.cost, self.fraction, self.boundary, self.crossings, *self.state]

    @classmethod
    def from_flat(cls, values: Sequence[Node]) -> Self:
        return cls(list(values[4:]), *values[:4])


def clipped_step(physics: Physics, x: Sequence[Node], u: Sequence[Node], is_live: Node) -> Step:
    """The step that stops on every crossing. `is_live` is false where nobody reads the result."""
    path = Path(physics, x, u)
    whole = Step(*path.after(1.0, ZERO), fraction=ONE)
    if not path.heights(x):
        return whole

    def onward(*so_far: Node) -> list[Node]:
        is_unfinished, step = _to_next_crossing(physics, Step.from_flat(so_far), u)
        return [is_unfinished, *step.flat()]

    origin = Step(list(x)).flat()
    split = repeat(onward, is_live, *origin) if physics.has_surfaces else onward(*origin)[1:]
    return Step.from_flat(when(is_live & may_cross(path, whole.state), split, whole.flat()))


def unclipped_step(physics: Physics, x: Sequence[Node], u: Sequence[Node]) -> Step:
    """The step of an ordinary simulator, which looks at surfaces only when the step is over."""
    path = Path(physics, x, u)
    state, cost = path.after(1.0, ZERO)
    crossings = total(path.are_crossed(path.heights(state))[len(physics.boundaries) :])
    for jump in physics.jumps.values():
        # A state that is still sunk in from the last jump, but on its way out, is left alone.
        [height], [slope] = values_and_slopes(jump.height, state, path.rates(state)[:-1])
        state = _choose((height < 0) & (slope < 0), jump.to(state), state)
    boundary = _boundary_passed(physics, x, state)
    cost += _terminal_cost(physics, state, boundary, node(physics.gamma))
    return Step(state, cost, ONE, boundary, crossings)


def _to_next_crossing(physics: Physics, so_far: Step, u: Sequence[Node]) -> tuple[Node, Step]:
    """Carry the step on to its next crossing or its end. Says whether any of it remains."""
    path = Path(physics, so_far.state, u)
    crossing = first_crossing(path, span=1.0 - so_far.fraction)
    state, cost = path.after(crossing.fraction, so_far.cost)
    state = _choose(crossing.exists, _settled(path, state, crossing), state)
    fraction = where(crossing.exists, so_far.fraction + crossing.fraction, 1.0)
    is_surface = crossing.exists & (crossing.which >= len(physics.boundaries))
    boundary = where(crossing.exists & ~is_surface, crossing.which, _NO_BOUNDARY)
    crossings = so_far.crossings + is_surface
    is_unfinished = node(False)

    if physics.has_surfaces:
        first_jump = len(physics.boundaries) + len(physics.switches)
        for index, jump in enumerate(physics.jumps.values(), start=first_jump):
            state = _choose(is_surface & equal(crossing.which, index), jump.to(state), state)
        boundary = where(is_surface, _boundary_passed(physics, so_far.state, state), boundary)
        goes_on = is_surface & (boundary < 0)
        # Endless chatter: the state is held for the rest of the step, and pays its cost there.
        is_held = goes_on & (crossings >= MOST_CROSSINGS)
        cost += where(is_held, (1.0 - fraction) * physics.dt * path.rates(state)[-1], 0.0)
        fraction = where(is_held, 1.0, fraction)
        is_unfinished = goes_on & ~is_held

    discount = apply("exp", fraction * math.log(physics.gamma))
    cost += _terminal_cost(physics, state, boundary, discount)
    return is_unfinished, Step(state, cost, fraction, boundary, crossings)


def _terminal_cost(physics: Physics, state: list[Node], boundary: Node, discount: Node) -> Node:
    return where(boundary >= 0, discount * physics.terminal_cost(state)[0], 0.0)


def _settled(path: Path, state: list[Node], crossing: Crossing) -> list[Node]:
    """Move `state`, which rounding leaves near the surface, along the normal to where it belongs.

    That is exactly on a boundary, a hair past a switch and a hair short of a jump. So the side of
    a surface can always be read from the state, and no crossing is counted twice.
    """
    physics = path.physics
    probe = [held(value) for value in state]
    [normal] = jacobian([select(crossing.which, path.heights(probe))], probe)
    hair = (16 * sys.float_info.epsilon) * total(
        abs(component) * (abs(value) + min(magnitude, 1.0))
        for component, value, magnitude in zip(normal, probe, physics.magnitudes, strict=True)
    )
    sides = [0] * len(physics.boundaries) + [-1] * len(physics.switches) + [1] * len(physics.jumps)
    error = select(crossing.which, path.heights(state)) - select(crossing.which, sides) * hair
    squared_length = total(component * component for component in normal)
    shift = where(squared_length > 0, error / squared_length, 0.0)
    return [value - shift * component for value, component in zip(state, normal, strict=True)]


def _boundary_passed(physics: Physics, before: Sequence[Node], after: Sequence[Node]) -> Node:
    """Of the boundaries that `after` is past, the one that a straight line meets first, or -1."""
    pairs = zip(physics.boundary_heights(before), physics.boundary_heights(after), strict=True)
    _, index = argmin([where(b > 0, math.inf, where(b < a, a / (a - b), 0.0)) for a, b in pairs])
    return index


def _choose(test: Node, if_true: Sequence[Node], if_false: Sequence[Node]) -> list[Node]:
    return [where(test, a, b) for a, b in zip(if_true, if_false, strict=True)]
