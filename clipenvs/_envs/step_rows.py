"""A step that a learner has taken, as the variables of a graph that reads it afterwards."""

from dataclasses import dataclass

from .._compiler.graph import Node, variables
from .step_graph import StepGraph


@dataclass(frozen=True)
class StepRows:
    rows: list[Node]  # all of them, in the order of `StepGraph.for_learners`
    start: list[Node]  # physical, with the parameters
    action: list[Node]  # the env's own
    u: list[Node]  # physical and saturated, and then the noise increments
    end: list[Node]
    fraction: Node
    boundary: Node

    @classmethod
    def of(cls, graph: StepGraph, size: int) -> "StepRows":
        physics, rows = graph.physics, variables(size)
        n, m, draws = len(physics.magnitudes), len(physics.action_bounds), len(physics.noisy)
        width = n + (draws > 0)
        start, action, after = rows[:n], rows[width : width + m], rows[width + m + 1 + draws :]
        u = graph.saturated(action)
        u += physics.kicks(start, u, rows[width + m + 1 :][:draws])
        return cls(rows, start, action, u, after[:n], after[width + 1], after[width + 3])
