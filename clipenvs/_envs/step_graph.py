"""A System's step in an env's own observation, action and reward, as graphs to be compiled."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from math import frexp

from .._compiler.derivatives import jacobian
from .._compiler.graph import (
    ONE,
    TRUE,
    ZERO,
    Node,
    Program,
    Scalar,
    any_of,
    held,
    in_order,
    maximum,
    minimum,
    number,
    total,
    variables,
    when,
    where,
    with_derivative_of,
)
from .._compiler.reverse import pull_back
from .._dynamics.clipping import Step, clipped_step, unclipped_step
from .._dynamics.constraint_rows import Constraints
from .._dynamics.physics import Physics

_NUDGE = 4 * sys.float_info.epsilon


@dataclass(frozen=True)
class StepGraph:
    """It is plain data, so its repr tells all that the compiled code depends on.

    A program that reads a `live` flag gives, where that is 0, the result of a point past a
    boundary: terminated, unmoved, and with no reward or derivative. Derivatives are always by the
    observation, even where the input is the physical state.

    A point ends with any parameters, and an action with a standard normal draw for each noisy
    variable. `scale` says how much of a point is observed: all of it, in the programs that give
    whole Jacobians.
    """

    physics: Physics
    clip: bool
    has_unit_actions: bool
    scale: tuple[float, ...]

    @property
    def is_large(self) -> bool:
        return self.physics.is_large

    def inputs(self) -> tuple[list[Node], list[Node], Node]:
        """Variables for a point, an action and a `live` flag."""
        physics = self.physics
        n, m = len(physics.magnitudes), len(physics.action_bounds) + len(physics.noisy)
        return variables(n), variables(m), Node("variable")

    def saturated(self, action: Sequence[Scalar]) -> list[Node]:
        return [
            (low + high) / 2 + (high - low) / 2 * minimum(maximum(value, -1.0), 1.0)
            if self.has_unit_actions
            else minimum(maximum(value, low), high)
            for value, (low, high) in zip(action, self.physics.action_bounds, strict=True)
        ]

    def outputs(
        self, x: list[Node], action: list[Node], is_live: Node, constraints: Constraints
    ) -> list[Node]:
        """`(checksum, reward, fraction, boundary, crossings, *state, *violations, *obs)`.

        The checksum is finite if the action and all the results are.
        """
        step = self._step(x, action, is_live)
        u = self.saturated(action[: len(self.physics.action_bounds)])
        broken = (
            constraints.violations(x, u, step.state, step.boundary) if constraints.names else []
        )
        checksum = total([step.cost, *step.state, *action, *broken[-1:]])
        results = [0.0 - step.cost, step.fraction, step.boundary, step.crossings]
        return [checksum, *results, *step.state, *broken, *self._observation(step)]

    def is_inside(self) -> Program:
        """1 for a physical state that is strictly inside every barrier, and else 0."""
        x, _, _ = self.inputs()
        are_inside = self.physics.are_inside(lambda height: height(x))
        return Program(x, [number(~any_of(~each for each in are_inside))])

    def step(self, constraints: Constraints) -> Program:
        x, action, _ = self.inputs()
        return Program([*x, *action], self.outputs(x, action, TRUE, constraints))

    def values(self, observed: bool) -> Program:
        """`(*next_obs, reward, fraction, terminated)`, from an observation or a physical state."""
        return self._differentiable(observed)[0]

    def jacobians(self, observed: bool) -> Program:
        """The values and then all their derivatives, in forward mode, as `unpack` reads them."""
        program, values, is_live = self._differentiable(observed)
        slopes = _flat_jacobian(values, program.inputs[:-1], is_live)
        return Program(program.inputs, [*program.outputs, *slopes])

    def pull_back(self, observed: bool) -> Program:
        """From a cotangent for each value but the flag, those of the observation and the action."""
        program, values, is_live = self._differentiable(observed)
        seeds = variables(len(values))
        found = pull_back(values, seeds, program.inputs[:-1])
        return Program([*program.inputs, *seeds], [where(is_live, each, 0.0) for each in found])

    def for_learners(self) -> dict[str, tuple[list[Sequence[Node]], list[Node]]]:
        """The inputs and outputs of a `Stepper`'s kernels, in the order of its `Layout`."""
        point, action, live = self.inputs()
        is_live = live > 0
        step = self._step(self._state(point, observed=False), action, is_live)
        values = [*self._scaled(step.state), 0.0 - step.cost]
        n, m = len(self.scale), len(self.physics.action_bounds)
        ends = [number(step.boundary < 0), step.boundary]
        counter = variables(len(self.physics.noisy) > 0)
        hidden = [*point[n:], *(each + len(self.physics.noisy) for each in counter)]
        results = [*step.state[:n], *hidden, values[-1], step.fraction, *ends]
        at_rest: list[Scalar] = [*point[:n], *hidden, 0, 0, 0, -1]
        results = [where(is_live, a, b) for a, b in zip(results, at_rest, strict=True)]
        by = [*point[:n], *action[:m]]
        inputs = [*point, *counter, *action[:m], live, *action[m:]]
        last = [where(is_live, step.crossings, 0.0)] * self.physics.has_surfaces
        if not self.is_large:
            return {"forward": ([inputs], results + _flat_jacobian(values, by, is_live) + last)}
        # Which branches the step took is all that is kept. The rest is quicker to work out again.
        branches = [each.value for each in in_order(values) if each.op == "loop"]
        results += [branch.initial[0] for branch in branches if branch.runs_once] + last
        seeds = variables(len(values))
        found = [where(is_live, each, 0.0) for each in pull_back(values, seeds, by)]
        return {"forward": ([inputs], results), "backward": ([inputs + results, seeds], found)}

    def goal_height(
        self, goals: Sequence[int]
    ) -> dict[str, tuple[list[Sequence[Node]], list[Node]]]:
        """From a physical state, the least height of a goal, and its slope by the observation."""
        point, _, _ = self.inputs()
        heights = self.physics.boundary_heights(self._state(point, observed=False))
        height = reduce(minimum, [heights[index] for index in goals])
        slopes = pull_back([height], [ONE], point[: len(self.scale)])
        return {"height": ([point], [height, *slopes])}

    def _differentiable(self, observed: bool) -> tuple[Program, list[Node], Node]:
        point, action, live = self.inputs()
        x = self._state(point, observed)
        is_live = (live > 0) & ~self.physics.has_ended(x)
        step = self._step(x, action, is_live)
        values = [*self._observation(step), 0.0 - step.cost, step.fraction]
        at_rest = [*(point if observed else self._scaled(point)), ZERO, ZERO, ONE]
        outputs = zip([*values, number(step.boundary >= 0)], at_rest, strict=True)
        masked = [where(is_live, a, b) for a, b in outputs]
        return Program([*point, *action, live], masked), values, is_live

    def _step(self, x: Sequence[Node], action: Sequence[Node], is_live: Node) -> Step:
        physics, m = self.physics, len(self.physics.action_bounds)
        u = self.saturated(action[:m])
        u += physics.kicks(x, u, action[m:])
        return (clipped_step if self.clip else unclipped_step)(physics, x, u, is_live)

    def _state(self, point: Sequence[Node], observed: bool) -> list[Node]:
        x = [value / factor for value, factor in zip(point, self.scale, strict=False)]
        return [*(x if observed else map(with_derivative_of, point, x)), *point[len(x) :]]

    def _scaled(self, state: Sequence[Node]) -> list[Node]:
        return [value * factor for value, factor in zip(state, self.scale, strict=False)]

    def _observation(self, step: Step) -> list[Node]:
        """The state times the scale, rounded inwards if it would otherwise read as an end.

        Whoever steps on from an observation would then never take the last step, nor pay for it.
        """
        obs, x = self._scaled(step.state), variables(len(step.state))
        is_read = set(in_order(self.physics.boundary_heights(x))).__contains__
        inexact = [i for i, s in enumerate(self.scale) if is_read(x[i]) and frexp(s)[0] != 0.5]
        if not inexact:
            return obs
        read = [held(value) for value in self._state(obs + step.state[len(obs) :], observed=True)]
        heights = self.physics.boundary_heights(read)
        [inward] = jacobian([total(where(h <= 0, h, 0.0) for h in heights)], read)
        is_lost = (step.boundary < 0) & self.physics.has_ended(read)
        nudges = [where(inward[i] < 0, -_NUDGE, _NUDGE) * abs(obs[i]) for i in inexact]
        nudged = [obs[i] + where(is_lost, by, 0.0) for i, by in zip(inexact, nudges, strict=True)]
        for i, value in zip(
            inexact, when(step.may_be_near, nudged, [obs[i] for i in inexact]), strict=True
        ):
            obs[i] = with_derivative_of(value, obs[i])
        return obs


def _flat_jacobian(values: Sequence[Node], inputs: Sequence[Node], is_live: Node) -> list[Node]:
    return [where(is_live, entry, 0.0) for row in jacobian(values, inputs) for entry in row]
