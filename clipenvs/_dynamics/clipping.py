"""One step of a System: the only place where clipping is written.

A step runs to its first crossing. A boundary ends it there. Past any other surface, the rest of the
step runs the same way. Only values are written here: `model_jacobians` is their derivative.

In the paper, the fraction is equation 11, the clipped state 12, the clipped cost 13, and the
terminal cost's discount 14. Their derivatives, equations 15 to 22, follow here by the chain rule.
An episode of these steps is its Algorithm 4.
"""

from collections.abc import Callable, Sequence
from itertools import chain, islice
from math import inf, log
from typing import NamedTuple, Self

from .._compiler.derivatives import values_and_slopes
from .._compiler.graph import (
    FALSE,
    ONE,
    ZERO,
    Node,
    any_of,
    apply,
    argmin,
    equal,
    held,
    is_finite,
    node,
    repeat,
    select,
    total,
    when,
    where,
)
from .creeping import Pace, stride
from .crossing import Crossing, find_crossing, follow, may_cross
from .path import Path, Regime
from .physics import RESTING_DEPTH, Physics, gradient
from .roughness import can_have_nan_stages

_NO_BOUNDARY = node(-1.0)


class Step(NamedTuple):
    """A step, or as much of it as has been taken."""

    state: list[Node]
    cost: Node = ZERO
    fraction: Node = ZERO
    boundary: Node = _NO_BOUNDARY
    crossings: Node = ZERO
    may_be_near: Node = FALSE  # false only if the finished step ends well clear of each boundary

    def flat(self) -> list[Node]:
        return [self.cost, self.fraction, self.boundary, self.crossings, *self.state]

    @classmethod
    def from_flat(cls, values: Sequence[Node]) -> Self:
        return cls(list(values[4:]), *values[:4])


def clipped_step(physics: Physics, x: Sequence[Node], u: Sequence[Node], is_live: Node) -> Step:
    """The step that stops on every crossing. `is_live` is false where nobody reads the result."""
    path = Path(physics, x, u, Regime.at(physics, x))
    whole = Step(*path.after(1.0, ZERO), fraction=ONE)
    if not path.heights(x):
        return whole
    may_creep, is_in_doubt = can_have_nan_stages(physics), may_cross(path, whole.state)
    if may_creep:
        is_in_doubt |= ~is_finite(total([*whole.state, whole.cost]))
    if physics.has_surfaces or may_creep:
        split = _in_parts(path, u, is_live, may_creep)
    else:
        split = _carried_on(path, Step(path.start), find_crossing(path, ONE), ONE, ONE)
    discount = apply("exp", split.fraction * log(physics.gamma))  # equation 14
    split = _with_terminal_cost(physics, split, discount)
    step = Step.from_flat(when(is_live & is_in_doubt, split.flat(), whole.flat()))
    return step._replace(may_be_near=is_live & is_in_doubt)


def unclipped_step(physics: Physics, x: Sequence[Node], u: Sequence[Node], is_live: Node) -> Step:
    """The step of an ordinary simulator, which looks at surfaces only when the step is over.

    Where the motion is NaN past one, there is nothing to overshoot with. That step stops on its
    crossings as a clipped one does, and still counts as whole.
    """
    path = Path(physics, x, u, Regime.at(physics, x))
    state, cost = path.after(1.0, ZERO)
    are_crossed = path.are_crossed(path.heights(state))[len(physics.boundaries) :]
    crossings = total(are_crossed[: len(physics.switches)])
    for jump in physics.jumps.values():
        # A state that is still sunk in from the last jump, but on its way out, is left alone.
        [height], [slope] = values_and_slopes(jump.height, state, path.rates(state)[:-1])
        does_jump = (height < 0) & (slope < 0)
        state, crossings = _choose(does_jump, jump.to(state), state), crossings + does_jump
    is_near = any_of(physics.is_near(height, state) for height in physics.boundaries.values())
    step = Step(state, cost, ONE, _boundary_passed(path, state), crossings, is_near)
    if path.heights(x) and can_have_nan_stages(physics):
        is_lost = is_live & ~is_finite(total([*state, cost]))
        step = Step.from_flat(when(is_lost, _in_parts(path, u, is_lost, True).flat(), step.flat()))
        step = step._replace(fraction=ONE, may_be_near=is_near | is_lost)
    return _with_terminal_cost(physics, step, node(physics.gamma))


def _carried_on(path: Path, so_far: Step, crossing: Crossing, span: Node, end: Node) -> Step:
    """The step up to its next crossing, or else `span` further, which is to the fraction `end`.

    Its state and cost are the paper's equations 12 and 13, for any integrator.
    """
    fraction, state, cost, is_settled = follow(path, crossing, span, so_far.cost)
    state = _choose(crossing.exists & ~is_settled, _settled(path, state, crossing), state)
    fraction = where(crossing.exists, so_far.fraction + fraction, end)
    is_end = crossing.exists & (crossing.which < len(path.physics.boundaries))
    boundary = where(is_end, crossing.which, _NO_BOUNDARY)
    return Step(state, cost, fraction, boundary, so_far.crossings)


def _in_parts(first: Path, u: Sequence[Node], is_live: Node, may_creep: bool) -> Step:
    """The whole step, from one crossing or stride to the next."""
    physics = first.physics
    origin = [*first.regime, Pace() if may_creep else [], Step(first.start).flat()]

    def parts(flat: Sequence[Node]) -> list[list[Node]]:
        values = iter(flat)
        return [list(islice(values, len(part))) for part in origin]

    def onward(*carried: Node) -> list[Node]:
        is_beyond, crossings, pace, flat = parts(carried)
        regime, so_far = Regime(is_beyond, crossings), Step.from_flat(flat)
        path, left = Path(physics, so_far.state, u, regime), 1.0 - so_far.fraction
        if may_creep:
            crossing, span, (*pace,) = stride(path, left, Pace(*pace))
            is_short = ~crossing.exists & (span < left)
        else:
            crossing, span, is_short = find_crossing(path, left), left, FALSE
        step = _carried_on(path, so_far, crossing, span, where(is_short, so_far.fraction + span, 1))
        is_met = [
            crossing.exists & equal(crossing.which, len(physics.boundaries) + surface)
            for surface in range(len(physics.surfaces))
        ]
        step, regime = _past_surface(physics, step, regime, is_met)
        goes_on = (any_of(is_met) | is_short) & (step.boundary < 0)
        return [goes_on, *chain(*regime), *pace, *step.flat()]

    return Step.from_flat(parts(repeat(onward, is_live, *chain(*origin)))[-1])


def _past_surface(
    physics: Physics, step: Step, regime: Regime, is_met: Sequence[Node]
) -> tuple[Step, Regime]:
    """Switch or jump at the surface that the step has just met, if any.

    A height is read afresh only if the jump has changed it. So whatever else lies at this point, as
    in a corner, is met next as a crossing of its own, wherever rounding has put the state.
    """
    before = after = step.state
    for jump, does_jump in zip(
        physics.jumps.values(), is_met[len(physics.switches) :], strict=True
    ):
        after = _choose(does_jump, jump.to(before), after)

    def are_moved(heights: Callable[[Sequence[Node]], list[Node]]) -> list[tuple[Node, Node]]:
        pairs = zip(heights(before), heights(after), strict=True)
        return [(FALSE if old is new else ~equal(old, new), new) for old, new in pairs]

    boundary = step.boundary
    for index, (is_moved, height) in enumerate(are_moved(physics.boundary_heights)):
        boundary = where((boundary < 0) & is_moved & (height <= 0), index, boundary)
    is_beyond = [
        where(is_moved, height < 0, where(is_crossed, ~was_beyond, was_beyond))
        for (is_moved, height), was_beyond, is_crossed in zip(
            are_moved(physics.switch_heights), regime.is_beyond, is_met, strict=False
        )
    ]
    counts = [count + more for count, more in zip(regime.crossings, is_met, strict=True)]
    return Step(after, step.cost, step.fraction, boundary, total(counts)), Regime(is_beyond, counts)


def _with_terminal_cost(physics: Physics, step: Step, discount: Node) -> Step:
    terminal_cost = physics.terminal_cost(step.boundary, step.state)
    return step._replace(cost=step.cost + where(step.boundary >= 0, discount * terminal_cost, 0.0))


def _settled(path: Path, state: list[Node], crossing: Crossing) -> list[Node]:
    """Move `state`, which rounding leaves near the surface, along the normal to where it belongs.

    That is exactly on a boundary, a hair past a switch and a hair short of a jump. So the side of
    a surface can always be read from the state, and no crossing is counted twice. An end on a
    boundary that episodes start on goes a few hairs past it, so as not to be taken for a start.
    """
    physics = path.physics
    probe = [held(value) for value in state]
    normal = gradient(select(crossing.which, path.heights(probe)), probe)
    hair = physics.hair(normal, probe)
    normal[physics.observed :] = [ZERO] * (len(normal) - physics.observed)  # parameters stay
    sides = [
        -RESTING_DEPTH if i in physics.departures else 0 for i in range(len(physics.boundaries))
    ]
    sides += [-1] * len(physics.switches) + [1] * len(physics.jumps)
    heights = physics.boundary_heights(state) + path.heights(state)[len(physics.boundaries) :]
    error = select(crossing.which, heights) - select(crossing.which, sides) * hair
    squared_length = total(component * component for component in normal)
    shift = where(squared_length > 0, error / squared_length, 0.0)
    return [value - shift * component for value, component in zip(state, normal, strict=True)]


def _boundary_passed(path: Path, after: Sequence[Node]) -> Node:
    """Of the boundaries that `after` is past, the one that a straight line meets first, or -1."""
    pairs = zip(path.boundary_heights(path.start), path.boundary_heights(after), strict=True)
    _, index = argmin([where(b > 0, inf, where(b < a, a / (a - b), 0.0)) for a, b in pairs])
    return index


def _choose(test: Node, if_true: Sequence[Node], if_false: Sequence[Node]) -> list[Node]:
    return [where(test, a, b) for a, b in zip(if_true, if_false, strict=True)]
