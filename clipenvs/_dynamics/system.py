"""A control problem, written once as plain NumPy functions."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from . import arguments, clock
from .angles import angles
from .arguments import Bounds
from .constraint_rows import Constraints
from .constraint_scales import with_scales
from .constraints import Constraint
from .drawing import Drawing
from .integrators import INTEGRATORS
from .parameters import Parameters, check_names, ranges_of
from .parameters import checked as checked_parameters
from .physics import Physics
from .starts import barred_starts, with_departures
from .surfaces import Jump, OfState, OfStateAndAction, Switch
from .tracing import extended, physics_of

LONGEST_LIMIT = 10**15  # steps. Compiled code counts them in floats
_MOST_REDRAWS = 2**16  # at once. If none of so many can start an episode, it gives up
_SAMPLE = 64  # starts from which facts about them all are judged


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class System:
    """An optimal control problem. Its env, vector env, Jacobians and machine code derive from it.

    `x` and `u` are the state and the action, as vectors in physical units and in the order of their
    names. Any function may take one more argument, `p`, which gives the parameters by name. A
    System can be pickled with its lambdas and closures, so it works in worker processes.

    Args:
        state: Each state variable's name and finite bounds, for up to 1,000. The bounds only define
            the observation space and stop nothing, so leave room for an unclipped overshoot.
        action: Each action's name and the bounds at which it saturates, for up to 1,000. For an
            angle give a whole turn, such as `(0, 360)`. Agents see that the functions have that
            period, and wrap the action round.
        dynamics: `(x, u) -> dx/dt`. For a discrete map g, give `g(x, u) - x` and `dt=1`.
        cost: `(x, u) -> cost per unit time`. It is 0 by default, and -1 rewards survival.
        terminal_cost: `x -> cost`, paid on reaching a boundary and not at the horizon. Or a dict of
            such functions by boundary, where one left out pays 0.
        boundaries: Named event functions of `x`, flat or curved. The episode runs while each is
            above 0, so write `1 - x[0]` and not `x[0] < 1`.
        goal: The boundary, or a list of them, that learners should reach. It changes no reward.
        end_time: Episodes end at this time, on a boundary named "end_time", which can be the goal
            and have a terminal cost. The state and the observation gain "time", as a share of the
            end time if the env is scaled. Your functions, `start` and `scale` leave it out, and
            `reset` takes a state with it or without. The last step is clipped if `dt` does not
            divide the end time, and rounding never adds a sliver of a step.

            With a pair `(least, most)` the end time is free. There are then `N = ceil(most / dt)`
            steps, and a last action, "pace", makes each last `pace * dt`, from `least / N` to
            `most / N`. The state also gains "progress", the share of the steps that have been
            taken. The dynamics, the cost and the noise follow the real time, and `gamma` is still
            per step. With noise, `least` must be above 0.
        constraints: Named `PathConstraint`, `EndConstraint` and `ChanceConstraint` objects, for
            learners to meet. They change no reward and no step.
        surfaces: Named `Switch` and `Jump` events, which do not end the episode. On an exact tie
            boundaries come first, then switches, then jumps, each in the order listed.
        start: One point, the two corners `(low, high)` of a uniform box, or a function `(rng,
            count) -> (count, n)` array, where each entry of `p` has a value for each start. With
            one state variable, two numbers are `(low, high)`. A start past a boundary or a jump is
            drawn again with the same parameters, and it is an error if none of 65,536 will do.
            Agents draw about 1,000 starts ahead and vector envs over 4,000, so for a curriculum
            change the function between calls of `learn`, or follow the change with
            `reset(seed=...)`.
        dt: The time step.
        gamma: The discount per step, in (0, 1].
        horizon: The number of steps after which an episode is truncated. With no boundary, it is
            the problem's fixed length.
        integrator: "euler" or "rk4". It integrates the cost too. Euler's error is of the order of
            `dt`, and a policy is fitted to it, so give "rk4" if the policy is for a real plant.
        scale: The observation is the state times these factors, 1 by default. `clipagents` needs
            none, but most other learners do best with observations of about 1.
        parameters: Each one's name, and its value or a range that is drawn uniformly for every
            episode. They are not observed.
        noise: `(x, u) -> size`, by state variable. Each gains `size * sqrt(dt) * N(0, 1)` a step.
            The size is read at the step's start, as in Ito's calculus, and the increment acts as a
            constant extra rate to the end of the step, across any surface. So a fraction of a step
            has that fraction of it, and the noise is first-order accurate even under "rk4".

    Raises:
        TypeError: If an argument is of the wrong type, or a function cannot be traced.
        ValueError: If an argument is out of range, or no episode can start.

    Notes:
        Each function but `start` is traced at construction: it is called on symbols, and what it
        did is kept, so later changes to a global or a closure have no effect. To catch code that
        takes another route on symbols, it is also compared with its trace at a few points in
        [-2, 2], where it may raise or return NaN. It may have up to 200,000 operations, of these
        kinds:

        - Arithmetic, powers, roots, `exp`, `log`, trigonometric and hyperbolic functions and their
          inverses, `arctan2`, `hypot`, `logaddexp`, `%`, rounding and `scipy.special.expit`.
        - Comparisons, `&`, `|`, `~`, `where`, `select`, `clip`, `abs`, `sign`, `maximum`, `minimum`
          and `sort`.
        - `interp`, `searchsorted`, `digitize` and `take`, each in a time of log n in a table of n
          constants. If the table of `interp` depends on `x` or `p`, it tests every piece.
        - `array`, `zeros` and their kin, assignment, slices, `reshape`, `stack`, `concatenate`,
          `split`, `block` and `diag`.
        - `sum`, `prod`, `mean`, `max`, `min`, `any`, `all` and `cumsum`.
        - `@`, `dot`, `cross`, `outer`, `einsum` and `polyval`.
        - From `np.linalg`: `norm`; `solve`, `inv` and `cholesky` for up to 64 rows; and `det` for
          up to 12.

    Example:
        >>> cart = System(
        ...     state={"x": (-9, 9), "v": (-9, 9)},
        ...     action={"push": (-1, 1)},
        ...     dynamics=lambda x, u: [x[1], u[0]],
        ...     cost=lambda x, u: 1,
        ...     constraints={"parked": EndConstraint(lambda x: x, equals=0)},
        ...     end_time=(1, 5),
        ...     start=[1, 0],
        ...     dt=0.05,
        ... )
        >>> obs, info = ClippedEnv(cart).reset(seed=0)
    """

    state: Bounds
    action: Bounds
    dynamics: OfStateAndAction
    cost: OfStateAndAction | None = None
    terminal_cost: OfState | Mapping[str, OfState] | None = None
    boundaries: Mapping[str, OfState] = field(default_factory=dict)
    goal: str | Sequence[str] | None = None
    end_time: float | tuple[float, float] | None = None
    constraints: Mapping[str, Constraint] = field(default_factory=dict)
    surfaces: Mapping[str, Switch | Jump] = field(default_factory=dict)
    start: ArrayLike | tuple[ArrayLike, ArrayLike] | Callable[..., ArrayLike]
    dt: float
    gamma: float = 1.0
    horizon: int | None = None
    integrator: Literal["euler", "rk4"] = "euler"
    scale: Sequence[float] | None = None
    parameters: Parameters = field(default_factory=dict)
    noise: OfStateAndAction | None = None
    _scene: Callable[..., None] | None = field(default=None, init=False)  # see DrawnSystem
    _stated: Physics = field(init=False)  # with neither the clock nor the parameters' rates
    _physics: Physics = field(init=False)

    def __post_init__(self) -> None:
        checks.choice("integrator", self.integrator, INTEGRATORS)
        state = arguments.bounds_of("state", clock.without_clock(self.state))
        checked = {
            "state": state,
            "action": arguments.bounds_of("action", clock.without_clock(self.action)),
            "boundaries": arguments.named("boundaries", clock.without_clock(self.boundaries)),
            "surfaces": arguments.named("surfaces", self.surfaces),
            "constraints": arguments.named("constraints", self.constraints),
            "parameters": checked_parameters(self.parameters),
            "dt": checks.number("dt", self.dt, above=0),
            "gamma": checks.number("gamma", self.gamma, above=0, at_most=1),
            "horizon": None
            if self.horizon is None
            else checks.whole("horizon", self.horizon, at_most=LONGEST_LIMIT),
            "scale": arguments.scale_of(clock.without_clock(self.scale), len(state)),
            "start": self.start
            if callable(self.start)
            else arguments.start_box(self.start, len(state)),
            "end_time": None if self.end_time is None else clock.checked(self.end_time),
        }
        vars(self).update(checked)
        clocked = {} if self.end_time is None else clock.fields_with_clock(checked)
        ends = list(clocked.get("boundaries", self.boundaries))
        vars(self).update(
            goal=arguments.goals(self.goal, ends),
            terminal_cost=arguments.terminal_costs(self.terminal_cost, ends),
        )
        stated = physics_of(self, ends)
        vars(self).update(clocked)
        self._take_physics(stated)

    def _take_physics(self, stated: Physics) -> None:
        rng = np.random.default_rng(0)
        physics = extended(replace(stated, dt=self.dt, gamma=self.gamma), self)
        vars(self).update(_stated=stated, _physics=physics)
        if physics.barred(self._drawing.points(rng, 2)).any():
            vars(self).update(_physics=with_departures(physics, self._drawing.points(rng, _SAMPLE)))
            self._draw_starts(rng, 2)

    def _with_parameters(self, given: Any) -> System:
        """A copy with these values or ranges in place of its own. Nothing is traced again."""
        changes = checked_parameters(given)
        check_names(changes, self.parameters)
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), parameters=checked_parameters({**self.parameters, **changes}))
        vars(copy).update(_constraints=self._constraints)  # a scale is measured once
        for stale in ("_drawing", "_tied_to_starts"):
            vars(copy).pop(stale, None)
        copy._draw_starts(np.random.default_rng(0), 2)
        return copy

    @cached_property
    def _drawing(self) -> Drawing:
        clocks = clock.added_states(self.end_time)
        return Drawing(self.start, len(self.state) - clocks, clocks, self.parameters)

    @cached_property
    def _constraints(self) -> Constraints:
        """Those of its physics, with every scale known."""
        return with_scales(self._physics, self.horizon, self._draw_starts)

    @cached_property
    def _angles(self) -> tuple[bool, ...]:
        """Whether each action is an angle, which a learner may wrap round and not saturate."""
        rng, (low, high) = np.random.default_rng(0), np.array(list(self.state.values())).T
        starts = self._drawing.points(rng, _SAMPLE)
        anywhere = np.hstack([rng.uniform(low, high, (_SAMPLE, len(low))), starts[:, len(low) :]])
        between = starts + (anywhere - starts) * np.logspace(-6, 0, _SAMPLE)[:, None]
        return angles(self._physics, np.vstack([between, anywhere]))

    @cached_property
    def _tied_to_starts(self) -> list[str]:
        """The parameters that cannot be drawn apart from the start: they move it, or may bar it."""
        n, (low, high) = len(self.state), ranges_of(self.parameters)
        starts, tied = self._draw_starts(np.random.default_rng(0), 16 * _SAMPLE), []
        for column, name in enumerate(self.parameters):
            ends = [np.array([low, low]), np.array([low, low])]
            ends[1][:, column] = high[column]
            at_low, at_high = (self._drawing.points(np.random.default_rng(0), 8, e) for e in ends)
            mixed = starts.copy()
            mixed[:, n + column] = np.roll(starts[:, n + column], 1)
            if (at_low != at_high)[:, :n].any() or barred_starts(self._physics, mixed).any():
                tied.append(name)
        return tied

    def _draw_starts(
        self, rng: np.random.Generator, count: int, ranges: Array | None = None
    ) -> Array:
        """Rows of a physical state and its parameters. Those past a boundary are drawn again."""
        return self._redrawn_if_barred(rng, self._drawing.points(rng, count, ranges))

    def _redrawn_if_barred(self, rng: np.random.Generator, starts: Array) -> Array:
        """Each keeps its parameters, or those that bar many starts would be drawn too seldom."""
        barred, size = np.flatnonzero(barred_starts(self._physics, starts).any(axis=0)), 0
        while len(barred):
            size = min(max(len(barred), 4 * size), _MOST_REDRAWS)
            owners = np.resize(barred, size)
            kept = np.array([starts[owners, len(self.state) :]] * 2) if self.parameters else None
            spare = self._drawing.points(rng, size, kept)
            good = np.flatnonzero(~barred_starts(self._physics, spare).any(axis=0))
            if size == _MOST_REDRAWS and not len(good):
                draw = " with one draw of the parameters" if self.parameters else ""
                self._checked_starts(
                    f"none of {size:,} random starts will do{draw}. The start", spare
                )
            takers = owners[good] if self.parameters else barred[: len(good)]
            starts[takers], barred = spare[good[: len(takers)]], np.setdiff1d(barred, takers)
        return starts

    def _starts_at(
        self, name: str, states: Array, rng: np.random.Generator, ranges: Array | None = None
    ) -> Array:
        """These states, with parameters drawn for them, if an episode can begin at each."""
        drawn = self._drawing.parameters(rng, len(states), ranges)
        return self._checked_starts(name, np.hstack([states, drawn]))

    def _with_clock(self, name: str, states: ArrayLike) -> Array:
        """`states` as an array, at time 0 if their last axis leaves out the clock of `end_time`."""
        given, clocks = checks.numbers(name, states), clock.added_states(self.end_time)
        if not clocks or np.atleast_1d(given).shape[-1] != len(self.state) - clocks:
            return given
        return np.append(np.atleast_1d(given), np.zeros((*given.shape[:-1], clocks)), axis=-1)

    def _checked_starts(self, name: str, starts: Array) -> Array:
        """`starts`, as `_draw_starts` gives them, if an episode can begin at each of them."""
        for row, limit in np.argwhere(barred_starts(self._physics, starts).T)[:1]:
            raise ValueError(
                f"{name} {self._describe(starts[row])} is {self._physics.barriers[limit]}: "
                "an episode must start inside it. Only where all the System's own starts lie on a "
                "boundary may one start on it, and then some action must leave it"
            )
        return starts

    def _describe(self, state: Sequence[float] | Array) -> str:
        pairs = zip([*self.state, *self.parameters], state, strict=True)
        return "(" + ", ".join(f"{name}={value:.6g}" for name, value in pairs) + ")"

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
