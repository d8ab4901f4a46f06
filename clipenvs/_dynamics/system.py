"""A control problem, written once as plain NumPy functions."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._compiler.tracing.trace import Traced, trace
from .integrators import INTEGRATORS
from .physics import Physics, TracedJump, TracedSwitch

OfState = Callable[[Any], Any]
OfStateAndAction = Callable[[Any, Any], Any]
Bounds = Mapping[str, tuple[float, float]]

LONGEST_LIMIT = 10**15  # steps. Compiled code counts them in floats
_MOST_REDRAWS = 2**16  # at once. If none of so many can start an episode, it gives up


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
        terminal_cost: `x -> cost`, paid on reaching a boundary.
        boundaries: Named functions of `x`. The episode runs while each is above 0.
        surfaces: Named `Switch` and `Jump` surfaces, which do not end the episode.
        start: `(low, high)` of a uniform box, or a function `(rng, count) -> (count, n)` array.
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
    terminal_cost: OfState | None = None
    boundaries: Mapping[str, OfState] = field(default_factory=dict)
    surfaces: Mapping[str, Switch | Jump] = field(default_factory=dict)
    start: tuple[ArrayLike, ArrayLike] | Callable[[np.random.Generator, int], ArrayLike]
    dt: float
    gamma: float = 1.0
    horizon: int | None = None
    integrator: Literal["euler", "rk4"] = "euler"
    scale: Sequence[float] | None = None
    _scene: Callable[..., None] | None = None  # how a built-in System is drawn
    _physics: Physics = field(init=False)

    def __post_init__(self) -> None:
        checks.choice("integrator", self.integrator, INTEGRATORS)
        checked = {
            "state": _bounds("state", self.state),
            "action": _bounds("action", self.action),
            "boundaries": _named("boundaries", self.boundaries),
            "surfaces": _named("surfaces", self.surfaces),
            "dt": checks.number("dt", self.dt, above=0),
            "gamma": checks.number("gamma", self.gamma, above=0, at_most=1),
            "horizon": None
            if self.horizon is None
            else checks.whole("horizon", self.horizon, at_most=LONGEST_LIMIT),
            "scale": _scale(self.scale, len(self.state)),
            "start": self.start if callable(self.start) else _box(self.start, len(self.state)),
        }
        vars(self).update(checked)
        vars(self).update(_physics=self._trace())
        if not self.boundaries and not self._physics.terminal_cost.is_zero:
            raise ValueError(
                "terminal_cost is paid on a boundary, and there is none. For a cost at a fixed "
                "time, add a clock to the state and a boundary such as lambda x: 10 - x[-1]"
            )
        self._draw_starts(np.random.default_rng(0), 2)

    def _trace(self) -> Physics:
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
        terminal_cost = (lambda x: 0.0) if self.terminal_cost is None else self.terminal_cost
        return Physics(
            dynamics=trace("dynamics", self.dynamics, [n, m], n),
            cost=trace("cost", cost_rate, [n, m], 1),
            terminal_cost=trace("terminal_cost", terminal_cost, [n], 1),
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
        )

    def _draw_starts(self, rng: np.random.Generator, count: int) -> Array:
        """Physical starts, shape (count, n). Those past a boundary are drawn again."""
        starts = self._draw(rng, count)
        barred, size = np.flatnonzero(self._physics.barred(starts).any(axis=0)), 0
        while len(barred):
            size = min(max(len(barred), 4 * size), _MOST_REDRAWS)
            spare = self._draw(rng, size)
            good = spare[~self._physics.barred(spare).any(axis=0)][: len(barred)]
            if size == _MOST_REDRAWS and not len(good):
                self._checked_starts(f"none of {size:,} random starts will do. The start", spare)
            starts[barred[: len(good)]], barred = good, barred[len(good) :]
        return starts

    def _draw(self, rng: np.random.Generator, count: int) -> Array:
        shape = (count, len(self.state))
        if callable(self.start):
            return checks.shaped("start(rng, count)", self.start(rng, count), shape).copy()
        low, width = self._start_box
        starts = rng.random(shape)
        columns = starts.T  # in place and a column at a time, which is three times as fast
        np.multiply(columns, width, out=columns, order="C")
        np.add(columns, low, out=columns, order="C")
        return starts

    @cached_property
    def _start_box(self) -> tuple[Array, Array]:
        low, high = np.array(self.start, dtype=np.float64)[..., None]
        return low, high - low

    def _checked_starts(self, name: str, starts: Array) -> Array:
        """`starts`, shape (count, n), if an episode can begin at each of them."""
        for row, limit in np.argwhere(self._physics.barred(starts).T)[:1]:
            raise ValueError(
                f"{name} {self._describe(starts[row])} is {self._physics.barriers[limit]}: "
                "an episode must start inside it"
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


def _named(what: str, mapping: Any) -> Mapping[str, Any]:
    """A read-only copy, since envs share a System."""
    if not isinstance(mapping, Mapping) or not all(isinstance(name, str) for name in mapping):
        raise TypeError(f"{what} must be a dict with names as its keys, got {mapping!r}")
    return MappingProxyType(dict(mapping))


def _bounds(what: str, mapping: Any) -> Bounds:
    bounds = {}
    for name, pair in _named(what, mapping).items():
        low, high = checks.shaped(f"the bounds of {what} {name!r}", pair, (2,)).tolist()
        if low >= high:
            raise ValueError(f"the bounds of {what} {name!r} must have low < high, got {pair!r}")
        bounds[name] = (low, high)
    if not bounds:
        raise ValueError(f"{what} must name at least one variable, as in {{'x': (-1, 1)}}")
    return MappingProxyType(bounds)


def _scale(scale: Any, size: int) -> tuple[float, ...]:
    factors = [1.0] * size if scale is None else checks.shaped("scale", scale, (size,)).tolist()
    return tuple(checks.number("each scale", factor, above=0) for factor in factors)


def _box(start: Any, size: int) -> tuple[list[float], list[float]]:
    low, high = checks.shaped("start, as (low, high),", start, (2, size))
    if (low > high).any():
        raise ValueError(f"start must be (low, high) with low <= high, got {start!r}")
    return low.tolist(), high.tolist()


def _trace_height(label: str, function: Any, size: int) -> Traced:
    height = trace(label, function, [size], 1)
    if height.is_stepwise(size):
        raise ValueError(
            f"{label} must be a signed distance that changes with the state, such as "
            "lambda x: 1 - x[0], and not a constant or a comparison such as x[0] < 1"
        )
    return height
