"""Whole episodes, as a user would write them down."""

from dataclasses import dataclass, field

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Problem, Reading, Walk

MOST_TRAJECTORIES = 10_000


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One episode of T steps, in physical units.

    Attributes:
        times: Shape (T + 1,), from 0. A clipped last step is a short one.
        states: By name, each of shape (T + 1,).
        actions: By name, each of shape (T,). One is held from each time to the next.
        costs: What each step paid, shape (T,). The last includes any terminal cost.
        cost: Their discounted sum.
        boundary: The name of the one that ended it, or None if it ran to the time limit.
        violations: By constraint, the most by which it is broken, in its own units. An end
            condition is 0 if the episode ended elsewhere, and a limit on risk is 1 if it ended
            there.

    Example:
        >>> agent = BPTT("VerticalLander-v0", seed=0)
        >>> [path] = agent.trajectories(starts=[[60, -3, 30]])
        >>> list(path.states), float(path.states["h"][0])
        (['h', 'v', 'fuel'], 60.0)
    """

    times: Array
    states: dict[str, Array]
    actions: dict[str, Array]
    costs: Array
    cost: float
    boundary: str | None
    violations: dict[str, float] = field(default_factory=dict)
    _readings: list[Reading] = field(default_factory=list)  # for a plot

    def __repr__(self) -> str:
        end = "at the time limit" if self.boundary is None else f"on {self.boundary!r}"
        broken = "".join(f", {k!r} off by {v:.2g}" for k, v in self.violations.items() if v)
        return (
            f"<Trajectory: cost {self.cost:.6g}, ends {end} at time {self.times[-1]:.6g}{broken}>"
        )


class _States(dict[str, Array]):
    """Where a wrapped env's states have names, "obs[i]" still finds them."""

    def __missing__(self, name: str) -> Array:
        return {f"obs[{i}]": values for i, values in enumerate(self.values())}[name]


def trajectories_of(
    problem: Problem, starts: Array, paths: Walk, violations: dict[str, Array]
) -> list[Trajectory]:
    units, (centre, radius) = problem.units, problem.action_range
    shares = (paths.action - centre) / np.where(radius > 0, radius, 1)
    actions = units.action_range[0] + units.action_range[1] * shares
    states = np.concatenate([paths.state[:1], paths.next_state]) / units.scale

    def one(episode: int, steps: int) -> Trajectory:
        costs, last = 0.0 - paths.reward[:steps, episode], (steps - 1, episode)
        elapsed = np.append(np.arange(steps), steps - 1 + paths.fraction[last])
        own = states[: steps + 1, episode]
        named = _States(zip(units.states, own.T.copy(), strict=True))
        return Trajectory(
            times=named["time"] - named["time"][0]
            if problem.has_pace
            else elapsed * (units.dt or 1.0),
            states=named,
            actions=dict(zip(units.actions, actions[:steps, episode].T.copy(), strict=True)),
            costs=costs,
            cost=float(costs @ problem.gamma ** np.arange(steps)),
            boundary=None
            if paths.goes_on[last]
            else problem.boundary_met(int(paths.boundary[last])),
            violations={name: float(each[episode]) for name, each in violations.items()},
            _readings=problem.readings(starts[episode], own, actions[:steps, episode]),
        )

    return [one(*each) for each in enumerate(paths.live.sum(axis=0).astype(int).tolist())]
