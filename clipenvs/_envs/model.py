"""A System's step in an env's own observation, action and reward, as code that can be run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array, Mask
from .._compiler.blame import culprit
from .._compiler.to_python import to_python
from .._dynamics.system import System
from .._jacobians import Jacobians, checked_points, unpack
from .step_graph import StepGraph

if TYPE_CHECKING:
    from .._compiler.kernels.batches import BatchFunction
    from .._compiler.kernels.rows import RowKernels
    from .._compiler.kernels.streams import StreamKernel

_MOST_ROWS_AT_ONCE = 4096  # of a large System's Jacobians


def model_of(system: System, clip: Any, scaled: Any) -> Model:
    """The model for these settings. Envs share it, so that its code is generated once."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a clipenvs.System, got {system!r}")
    is_scaled = checks.flag("scaled", scaled)
    return _shared_model(system, checks.flag("clip", clip), is_scaled, is_scaled, False)


class Model:
    """Python for one point and machine code for batches, each generated when first asked for.

    A point is a state and then its parameters. Derivatives are asked of the `whole` model.
    """

    def __init__(
        self, system: System, clip: bool, scaled: bool, scales_state: bool, is_whole: bool
    ) -> None:
        self.system, self.clip, self.scaled = system, clip, scaled
        self.point_size, self.draws = len(system._physics.magnitudes), len(system._physics.noisy)
        self.is_varied = bool(system.parameters or self.draws)
        self.n = self.point_size if is_whole else len(system.state)
        self.m = len(system.action) + self.draws * is_whole
        self.scale: Array = np.ones(self.n)
        if scales_state:
            self.scale[: len(system.state)] = system.scale
        self.graph = StepGraph(system._physics, clip, scaled, tuple(self.scale.tolist()))
        self._scales_state, self._is_whole = scales_state, is_whole
        self._python_jacobians = cache(lambda observed: to_python(self.graph.jacobians(observed)))
        self._batch = cache(self._compile_batch)

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_model, (
            self.system,
            self.clip,
            self.scaled,
            self._scales_state,
            self._is_whole,
        )

    def observing_the_state(self) -> Model:
        """The same actions, but no rounding from one step's end to the next one's start."""
        return _shared_model(self.system, self.clip, self.scaled, False, self._is_whole)

    @property
    def whole(self) -> Model:
        """The same step, with the parameters in its observation and the draws in its action."""
        if self._is_whole or not self.is_varied:
            return self
        return _shared_model(self.system, self.clip, self.scaled, self._scales_state, True)

    def observation_space(self) -> Box:
        low, high = np.array(list(self.system.state.values())).T * self.scale
        return Box(low, high, dtype=np.float64)

    def action_space(self) -> Box:
        if self.scaled:
            return Box(-1.0, 1.0, (self.m,), np.float32)
        exact = np.array(list(self.system.action.values())).T
        low, high = exact.astype(np.float32)
        # Rounded inwards, or an action on the Box's edge would saturate and have no gradient.
        low = np.where(low < exact[0], np.nextafter(low, high), low)
        high = np.where(high > exact[1], np.nextafter(high, low), high)
        return Box(low, high, dtype=np.float32)

    def draw_start(self, rng: np.random.Generator, ranges: Array | None = None) -> Array:
        """One of the System's starts, checked without NumPy, which would take ten steps' time."""
        start = self.system._drawing.point(rng, ranges)
        if self._is_inside(*start.tolist())[0]:
            return start
        kept = np.array([start[self.n :]] * 2) if self.system.parameters else None
        return np.asarray(self.system._draw_starts(rng, 1, kept)[0])

    def refill(self, rng: np.random.Generator, starts: Array) -> None:
        """Replace each of `starts` by a new one. They are checked by machine code."""
        drawn = self.system._drawing.points(rng, len(starts), spare=starts)
        if not self._all_inside(drawn)[0].all():
            drawn = self.system._redrawn_if_barred(rng, drawn)
        starts[...] = drawn

    @cached_property
    def _is_inside(self) -> Callable[..., Sequence[Any]]:
        return to_python(self.graph.is_inside())

    @cached_property
    def _all_inside(self) -> BatchFunction:
        from .._compiler.kernels.batches import BatchFunction

        return BatchFunction(self.graph.is_inside, [self.point_size], 1, *self._described("starts"))

    @cached_property
    def step(self) -> Callable[..., Sequence[Any]]:
        """`(*point, *action, *draws) -> StepGraph.outputs`."""
        return to_python(self.graph.step(self.system._constraints))

    @cached_property
    def step_kernel(self) -> StreamKernel:
        """`step` for a vector env."""
        from .._compiler.kernels.streams import StreamKernel
        from .vector_step import streams

        constraints = self.system._constraints  # whose measured scales the graph does not hold
        described = self._described("vector step", constraints)
        return StreamKernel(*described, lambda: streams(self.graph, constraints))

    @cached_property
    def learner_kernels(self) -> RowKernels:
        return self._row_kernels("step and gradient", self.graph.for_learners)

    @property
    def goals(self) -> tuple[int, ...]:
        """The boundaries to reach. An episode must not dodge its end conditions by ending early."""
        physics = self.system._physics
        implied = physics.constraints.end_boundaries if physics.constraints.end_rows else ()
        return physics.goals or implied

    @cached_property
    def goal_kernel(self) -> RowKernels:
        return self._row_kernels("goal", lambda: self.graph.goal_height(self.goals))

    @cached_property
    def event_kernels(self) -> RowKernels:
        from .event_graph import event_programs

        return self._row_kernels("events", lambda: event_programs(self.graph, self._step_rows))

    @cached_property
    def penalty_kernel(self) -> RowKernels:
        from .penalty_graph import penalty_programs

        stated = self.system._constraints
        programs = partial(penalty_programs, self.graph, stated, self._step_rows)
        return self._row_kernels("constraints", programs, stated)

    @property
    def _step_rows(self) -> int:
        inputs = self.point_size + (self.draws > 0) + self.m + 1 + self.draws
        return inputs + self.learner_kernels.output_count("forward")

    def _row_kernels(self, part: str, programs: Callable[[], Any], *options: object) -> RowKernels:
        from .._compiler.kernels.rows import RowKernels

        return RowKernels(*self._described(part, *options), programs)

    def _compile_batch(self, name: str, observed: bool) -> BatchFunction:
        from .._compiler.kernels.batches import BatchFunction

        n, m = self.n, self.m
        widths, count = {
            "values": ([n, m, 1], n + 3),
            "jacobians": ([n, m, 1], n + 3 + (n + 2) * (n + m)),
            "pull_back": ([n, m, 1, n + 2], n + m),
        }[name]
        program = partial(getattr(self.graph, name), observed)
        return BatchFunction(program, widths, count, *self._described(name, observed))

    def _described(self, part: str, *options: object) -> tuple[str, str]:
        """Some machine code, for a user who waits and for the cache."""
        return f"a System of {len(self.system.state)} states ({part})", repr(
            [part, options, self.graph.is_large, self.graph]
        )

    def reads_as_ended(self, obs: Array) -> Mask:
        """Whether each observation is on or past a boundary."""
        barred = self.system._physics.barred((obs / self.scale).reshape(-1, self.n))
        return np.asarray(barred[: len(self.system.boundaries)].any(axis=0)).reshape(obs.shape[:-1])

    def checked(self, obs: ArrayLike | None, action: ArrayLike | None) -> tuple[Array, Array]:
        if self._is_whole and np.asarray(obs).shape[-1:] == (self.n,):
            columns = np.moveaxis(np.asarray(obs), -1, 0)[len(self.system.state) :]
            for name, values in zip(self.system.parameters, columns, strict=True):
                checks.finite(f"parameter {name!r}", np.atleast_1d(values))
        x, u = checked_points(obs, action, self.n, self.m)
        if x.ndim == 1 and self.reads_as_ended(x):
            self.system._checked_starts("the state", (x / self.scale)[None])
        return x, u

    def jacobians(self, obs: ArrayLike | None, action: ArrayLike | None) -> Jacobians:
        return self.jacobians_at(*self.checked(obs, action), observed=True)

    def jacobians_at(
        self, points: Array, actions: Array, *, observed: bool, live: Array | None = None
    ) -> Jacobians:
        """At observations, or at physical states, which spares a step just taken any rounding."""
        if points.ndim == 1 and not self.graph.is_large:
            run = self._python_jacobians(observed)
            flat = np.array(run(*points.tolist(), *actions.tolist(), 1))
            if not np.isfinite(flat).all():
                raise self.not_finite(points / (self.scale if observed else 1), actions)
            return unpack(flat, self.n, self.m)
        live = np.ones(points.shape[:-1]) if live is None else live
        if not self.graph.is_large:
            return unpack(self.run("jacobians", observed, points, actions, live), self.n, self.m)
        return unpack(self._by_rows(observed, points, actions, live), self.n, self.m)

    def _by_rows(self, observed: bool, points: Array, actions: Array, live: Array) -> Array:
        """Packed Jacobians, each row by reverse mode in a lane of its own."""
        n, rows = self.n, self.n + 2
        x, u, is_live = points.reshape(-1, n), actions.reshape(-1, self.m), live.ravel()
        flat = np.empty((len(x), n + 3 + rows * (n + self.m)))
        flat[:, : n + 3] = self.run("values", observed, x, u, is_live)
        at_once = max(_MOST_ROWS_AT_ONCE // rows, 1)
        for first in range(0, len(x), at_once):
            some = slice(first, first + at_once)
            repeated = [each[some].repeat(rows, axis=0) for each in (x, u, is_live)]
            seeds = np.tile(np.eye(rows), (len(x[some]), 1))
            slopes = self.run("pull_back", observed, *repeated, seeds)
            flat[some, n + 3 :] = slopes.reshape(len(x[some]), -1)
        return flat.reshape(*live.shape, flat.shape[1])

    def run(self, name: str, observed: bool, *arguments: Array) -> Array:
        """The `StepGraph` program of this name, on points, actions, `live` flags and any more."""
        points, actions, live, *others = arguments
        flat, is_finite = self._batch(name, observed)(points, actions, live[..., None], *others)
        for *row, _ in [] if is_finite else np.argwhere(~np.isfinite(flat))[:1]:
            state = points[tuple(row)] / (self.scale if observed else 1)
            raise self.not_finite(state, actions[tuple(row)])
        return flat

    def not_finite(self, state: Sequence[float] | Array, action: ArrayLike) -> ValueError:
        whole = self.whole
        graph, point = whole.graph, np.append(state, action).tolist()
        cause, own_action = None, np.asarray(action).tolist()[: len(self.system.action)]
        if len(point) == whole.n + whole.m:  # a wrapper's action is not its System's
            slopes = graph.pull_back(False) if graph.is_large else graph.jacobians(False)
            ones = [1.0] * (len(slopes.inputs) - len(point))
            values = graph.step(self.system._constraints)
            cause = culprit(values, point) or culprit(slopes, point + ones)
        what = "a cost, a constraint" if self.system.constraints else "a cost"
        return ValueError(
            f"the dynamics, {what} or a derivative is NaN or infinite in the step from the state "
            f"{self.system._describe(state)} with action {own_action}"
            + (f": {cause}" if cause else "")
        )

    def physical_action(self, action: Array) -> Array:
        return np.array([value.value for value in self.graph.saturated(action.tolist())])


@lru_cache(maxsize=64)
def _shared_model(
    system: System, clip: bool, scaled: bool, scales_state: bool, is_whole: bool
) -> Model:
    return Model(system, clip, scaled, scales_state, is_whole)
