"""A control problem, written once as plain NumPy functions."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._compiler.tracing.trace import Traced, trace
from . import arguments, clock
from .angles import angles
from .arguments import Bounds
from .integrators import INTEGRATORS
from .physics import Physics, TracedJump, TracedSwitch
from .starts import barred_starts, with_departures

OfState = Callable[[Any], Any]
OfStateAndAction = Callable[[Any, Any], Any]

LONGEST_LIMIT = 10**15  # steps. Compiled code counts them in floats
_MOST_REDRAWS = 2**16  # at once. If none of so many can start an episode, it gives up
_SAMPLE = 64  # starts from which facts about them all are judged


@dataclass(frozen=True)
class Switch:
    """A surface across which the dynamics, the cost or both change.

    Where `surface(x) < 0`, the functions given here replace the System's. Where several switches
    replace the same function, the last listed wins.
    """

    surface: OfState
    dynamics: OfStateAndAction | None = None
    cost: OfStateAndAction | None = None


@dataclass(frozen=True)
class Jump:
    """A surface at which the state jumps, such as a floor to bounce on.

    The state stays where `surface(x) >= 0`. On reaching the surface it becomes `to(x)`, which
    must lie on that side or head back into it.
    """

    surface: OfState
    to: OfState


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class System:
    """A control problem. Its env, vector env, derivatives and machine code all derive from it.

    Each function but `start` is called at construction, on symbols and on a few test points, and
    what it did is kept: later changes to a global or a closure have no effect. `x` and `u` are the
    state and action in physical units.

    Args:
        state: Each state variable's name and the bounds that episodes stay within.
        action: Each action's name and the bounds at which it saturates.
        dynamics: `(x, u) -> dx/dt`.
        cost: `(x, u) -> cost per unit time`.
        terminal_cost: `x -> cost`, paid on reaching a boundary, or a dict of such functions by
            boundary, where one left out pays 0.
        boundaries: Named functions of `x`. The episode runs while each is above 0.
        goal: The boundary, or a list of them, that learners should reach. It changes no reward.
        end_time: Episodes end at this time, on a boundary named "end_time". It adds "time" to the
            state and the observation, but not to the `x` that the functions see.
        surfaces: Named `Switch` and `Jump` surfaces, which do not end the episode.
        start: One point, `(low, high)` of a uniform box, or `(rng, count) -> (count, n)` array.
        dt: The time step.
        gamma: The discount per step, in (0, 1].
        horizon: The number of steps after which an episode is truncated.
        integrator: "euler" or "rk4". It integrates the cost too.
        scale: The observation is the state times these factors, 1 by default.
    """

    state: Bounds
    action: Bounds
    dynamics: OfStateAndAction
    cost: OfStateAndAction | None = None
    terminal_cost: OfState | Mapping[str, OfState] | None = None
    boundaries: Mapping[str, OfState] = field(default_factory=dict)
    goal: str | Sequence[str] | None = None
    end_time: float | None = None
    surfaces: Mapping[str, Switch | Jump] = field(default_factory=dict)
    start: ArrayLike | tuple[ArrayLike, ArrayLike] | Callable[[np.random.Generator, int], ArrayLike]
    dt: float
    gamma: float = 1.0
    horizon: int | None = None
    integrator: Literal["euler", "rk4"] = "euler"
    scale: Sequence[float] | None = None
    _scene: Callable[..., None] | None = field(default=None, init=False)  # see DrawnSystem
    _physics: Physics = field(init=False)

    def __post_init__(self) -> None:
        checks.choice("integrator", self.integrator, INTEGRATORS)
        state = arguments.bounds_of("state", clock.without_clock(self.state))
        checked = {
            "state": state,
            "action": arguments.bounds_of("action", self.action),
            "boundaries": arguments.named("boundaries", clock.without_clock(self.boundaries)),
            "surfaces": arguments.named("surfaces", self.surfaces),
            "dt": checks.number("dt", self.dt, above=0),
            "gamma": checks.number("gamma", self.gamma, above=0, at_most=1),
            "horizon": None
            if self.horizon is None
            else checks.whole("horizon", self.horizon, at_most=LONGEST_LIMIT),
            "scale": arguments.scale_of(clock.without_clock(self.scale), len(state)),
            "start": self.start
            if callable(self.start)
            else arguments.start_box(self.start, len(state)),
            "end_time": None
            if self.end_time is None
            else checks.number("end_time", self.end_time, above=0),
        }
        vars(self).update(checked)
        clocked = {} if self.end_time is None else clock.fields_with_clock(checked)
        ends = list(clocked.get("boundaries", self.boundaries))
        vars(self).update(
            goal=arguments.goals(self.goal, ends),
            terminal_cost=arguments.terminal_costs(self.terminal_cost, ends),
        )
        physics = self._trace(ends)
        if self.end_time is not None:
            physics = clock.physics_with_clock(physics, self.end_time)
        vars(self).update(clocked, _physics=physics)
        rng = np.random.default_rng(0)
        if physics.barred(self._draw(rng, 2)).any():
            vars(self).update(_physics=with_departures(physics, self._draw(rng, _SAMPLE)))
            self._draw_starts(rng, 2)

    def _trace(self, ends: Sequence[str]) -> Physics:
        n, m = len(self.state), len(self.action)

        def optional(name: str, function: Any, outputs: int) -> Traced | None:
            return None if function is None else trace(name, function, [n, m], outputs)

        switches, jumps = {}, {}
        for name, each in self.surfaces.items():
            label = f"surface {name!r}"
            if not isinstance(each, Switch | Jump):
                raise TypeError(f"{label} must be a clipenvs.Switch or Jump, got {each!r}")
            height = _trace_height(label, each.surface, n)
            if isinstance(each, Jump):
                jumps[name] = TracedJump(height, trace(f"`to` of {label}", each.to, [n], n))
            elif each.dynamics is None and each.cost is None:
                raise ValueError(f"{label} switches nothing: give it dynamics or a cost")
            else:
                dynamics = optional(f"dynamics of {label}", each.dynamics, n)
                cost = optional(f"cost of {label}", each.cost, 1)
                switches[name] = TracedSwitch(height, dynamics, cost)
        cost_rate = (lambda x, u: 0.0) if self.cost is None else self.cost
        return Physics(
            dynamics=trace("dynamics", self.dynamics, [n, m], n),
            cost=trace("cost", cost_rate, [n, m], 1),
            terminal_costs=_trace_terminal_costs(self.terminal_cost, ends, n),
            boundaries={
                name: _trace_height(f"boundary {name!r}", boundary, n)
                for name, boundary in self.boundaries.items()
            },
            switches=switches,
            jumps=jumps,
            magnitudes=tuple(max(map(abs, bounds)) for bounds in self.state.values()),
            dt=self.dt,
            gamma=self.gamma,
            integrator=self.integrator,
            action_bounds=tuple(self.action.values()),
            goals=tuple(map(ends.index, self.goal or ())),
            end_time=None,
        )

    @cached_property
    def _angles(self) -> tuple[bool, ...]:
        """Whether each action is an angle, which a learner may wrap round and not saturate."""
        rng, (low, high) = np.random.default_rng(0), np.array(list(self.state.values())).T
        starts, anywhere = self._draw(rng, _SAMPLE), rng.uniform(low, high, (_SAMPLE, len(low)))
        between = starts + (anywhere - starts) * np.logspace(-6, 0, _SAMPLE)[:, None]
        return angles(self._physics, np.vstack([between, anywhere]))

    def _draw_starts(self, rng: np.random.Generator, count: int) -> Array:
        """Physical starts, shape (count, n). Those past a boundary are drawn again."""
        return self._redrawn_if_barred(rng, self._draw(rng, count))

    def _redrawn_if_barred(self, rng: np.random.Generator, starts: Array) -> Array:
        barred, size = np.flatnonzero(barred_starts(self._physics, starts).any(axis=0)), 0
        while len(barred):
            size = min(max(len(barred), 4 * size), _MOST_REDRAWS)
            spare = self._draw(rng, size)
            good = spare[~barred_starts(self._physics, spare).any(axis=0)][: len(barred)]
            if size == _MOST_REDRAWS and not len(good):
                self._checked_starts(f"none of {size:,} random starts will do. The start", spare)
            starts[barred[: len(good)]], barred = good, barred[len(good) :]
        return starts

    def _draw(self, rng: np.random.Generator, count: int, spare: Array | None = None) -> Array:
        """Unchecked starts. They may be put in `spare`, which saves asking for fresh memory."""
        shape = (count, len(self.state) - (self.end_time is not None))
        if callable(self.start):
            given = checks.shaped("start(rng, count)", self.start(rng, count), shape)
            return self._with_clock("start", given.copy())
        low, width = self._start_box
        starts = rng.random(shape, out=spare if self.end_time is None else None)
        columns = starts.T  # in place and a column at a time, which is three times as fast
        np.multiply(columns, width, out=columns, order="C")
        np.add(columns, low, out=columns, order="C")
        return starts if self.end_time is None else self._with_clock("start", starts)

    def _with_clock(self, name: str, states: ArrayLike) -> Array:
        """`states` as an array, at time 0 if their last axis leaves out the clock of `end_time`."""
        given = checks.numbers(name, states)
        if self.end_time is None or np.atleast_1d(given).shape[-1] != len(self.state) - 1:
            return given
        return np.concatenate([np.atleast_1d(given), np.zeros((*given.shape[:-1], 1))], axis=-1)

    @cached_property
    def _start_box(self) -> tuple[Array, Array]:
        low, high = np.array(self.start, dtype=np.float64)[..., None]
        return low, high - low

    def _checked_starts(self, name: str, starts: Array) -> Array:
        """`starts`, shape (count, n), if an episode can begin at each of them."""
        for row, limit in np.argwhere(barred_starts(self._physics, starts).T)[:1]:
            raise ValueError(
                f"{name} {self._describe(starts[row])} is {self._physics.barriers[limit]}: "
                "an episode must start inside it. Only where all the System's own starts lie on a "
                "boundary may one start on it, and then some action must leave it"
            )
        return starts

    def _describe(self, state: Sequence[float] | Array) -> str:
        return "(" + ", ".join(f"{k}={v:.6g}" for k, v in zip(self.state, state, strict=True)) + ")"

    def __repr__(self) -> str:
        return f"System(state={list(self.state)}, action={list(self.action)}, dt={self.dt})"

    def __getstate__(self) -> bytes:
        # Plain pickle cannot hold lambdas.
        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, pickled: bytes) -> None:
        vars(self).update(pickle.loads(pickled))

    def __deepcopy__(self, memo: dict[int, Any]) -> System:
        return self


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DrawnSystem(System):
    """A built-in System that has a picture of its own, in place of the dashboard."""

    _scene: Callable[..., None] | None = None


def _trace_terminal_costs(given: Any, ends: Sequence[str], size: int) -> tuple[Traced, ...]:
    if isinstance(given, Mapping):
        return tuple(
            trace(f"terminal_cost of {name!r}", given.get(name, lambda x: 0.0), [size], 1)
            for name in ends
        )
    for_all = trace("terminal_cost", (lambda x: 0.0) if given is None else given, [size], 1)
    if not ends and not for_all.is_zero:
        raise ValueError(
            "terminal_cost is paid on a boundary, and there is none. For a cost at a fixed "
            "time, give end_time"
        )
    return (for_all,) * len(ends)


def _trace_height(label: str, function: Any, size: int) -> Traced:
    height = trace(label, function, [size], 1)
    if height.is_stepwise(size):
        raise ValueError(
            f"{label} must be a signed distance that changes with the state, such as "
            "lambda x: 1 - x[0], and not a constant or a comparison such as x[0] < 1"
        )
    return height
