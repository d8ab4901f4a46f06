"""A System's step for a compiler that may round as it likes, and whose code cannot raise."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import Self

from .._compiler.graph import ZERO, Node, held, is_finite, maximum, total, where
from .._dynamics.clipping import Step
from .._dynamics.physics import gradient
from .._dynamics.precision import Precision
from .step_graph import StepGraph


class PortableGraph(StepGraph):
    """XLA works one value out again in several places, fused and so rounded differently in each."""

    @classmethod
    def of(cls, graph: StepGraph, precision: Precision) -> Self:
        return cls(**vars(replace(graph, physics=replace(graph.physics, precision=precision))))

    def _step(self, x: Sequence[Node], action: Sequence[Node], is_live: Node) -> Step:
        """Where the env would raise an error, the cost and the fraction are NaN."""
        step = super()._step(x, action, is_live)
        spoiler = where(is_finite(total([step.cost, *step.state, *action])), 1.0, nan)
        state, cost = self._clear_of_ends(x, step), step.cost * spoiler
        return step._replace(state=state, cost=cost, fraction=step.fraction * spoiler)

    def _observation(self, step: Step) -> list[Node]:
        return self._scaled(step.state)

    def _clear_of_ends(self, start: Sequence[Node], step: Step) -> list[Node]:
        """The state, a few roundings further in if it goes on from within a hair of a boundary.

        It might otherwise read as an end, and the last step would never be taken, nor paid for.
        """
        physics, probe = self.physics, [held(value) for value in step.state]
        ends = [h for i, h in enumerate(physics.boundaries.values()) if i not in physics.departures]
        inward = [ZERO] * len(probe)
        for height in ends:
            normal = gradient(height(probe)[0], probe)
            is_near = (step.boundary < 0) & (height(probe)[0] <= physics.hair(normal, probe))
            inward = [a + where(is_near, b, 0.0) for a, b in zip(inward, normal, strict=True)]
        nudge = 4 * physics.precision.epsilon
        return [
            x + held(where(by > 0, nudge, where(by < 0, -nudge, 0.0)) * maximum(abs(x), abs(old)))
            if by is not ZERO
            else x
            for x, old, by in zip(step.state, start, inward, strict=True)
        ]
