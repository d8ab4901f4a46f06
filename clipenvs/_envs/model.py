"""A System's step in an env's own observation, action and reward, as code that can be run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._compiler.derivatives import jacobian
from .._compiler.graph import (
    ONE,
    TRUE,
    ZERO,
    Node,
    Program,
    Scalar,
    maximum,
    minimum,
    number,
    total,
    variables,
    where,
    with_derivative_of,
)
from .._compiler.to_python import to_python
from .._dynamics.clipping import Step, clipped_step, unclipped_step
from .._dynamics.system import System
from .._jacobians import Jacobians, checked_points, unpack

if TYPE_CHECKING:
    from .._compiler.native.batches import BatchFunction
    from .._compiler.native.kernel import Kernel
    from .._compiler.native.streams import StreamKernel


def model_of(system: System, clip: Any, scaled: Any) -> Model:
    """The model for these settings. Envs share it, so that its code is generated once."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a clipenvs.System, got {system!r}")
    return _shared_model(system, checks.flag("clip", clip), checks.flag("scaled", scaled))


class Model:
    """Python for one point and machine code for batches, each generated when first asked for.

    Every kernel reads a point, an action and a `live` flag. Where that flag is 0, the result is
    that of a point past a boundary: terminated, unmoved, and with no reward or derivative.
    """

    def __init__(self, system: System, clip: bool, scaled: bool) -> None:
        self.system, self.clip, self.scaled = system, clip, scaled
        self.n, self.m = len(system.state), len(system.action)
        self.scale: Array = np.array(system.scale) if scaled else np.ones(self.n)
        self._python_jacobians = cache(lambda observed: to_python(self._jacobians(observed)))
        self._compiled_jacobians = cache(self._compile_jacobians)

    def __reduce__(self) -> tuple[Any, ...]:
        return model_of, (self.system, self.clip, self.scaled)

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

    def draw_start(self, rng: np.random.Generator) -> Array:
        """One of the System's starts, checked without NumPy, which would take ten steps' time."""
        start: Array = self.system._draw(rng, 1)[0]
        return (
            start if all(self._are_inside(*start.tolist())) else self.system._draw_starts(rng, 1)[0]
        )

    @cached_property
    def _are_inside(self) -> Callable[..., Sequence[Any]]:
        x = variables(self.n)
        inside = self.system._physics.are_inside(lambda height: height(x))
        return to_python(Program(x, [TRUE, *inside]))

    @cached_property
    def step(self) -> Callable[..., Sequence[Any]]:
        """`(*state, *action) -> (checksum, reward, fraction, boundary, crossings, *state, *obs)`.

        The checksum is finite if the action and all the results are.
        """
        x, action = variables(self.n), variables(self.m)
        return to_python(Program([*x, *action], self.step_outputs(x, action, TRUE)))

    @cached_property
    def step_kernel(self) -> StreamKernel:
        """`step` for a vector env."""
        from .vector_step import step_kernel

        return step_kernel(self)

    @cached_property
    def learner_kernel(self) -> Kernel:
        """Packed Jacobians at an observation, less the last row, which learners have no use for."""
        from .._compiler.native.kernel import Kernel

        program = self._jacobians(observed=True)
        return Kernel(Program(program.inputs, program.outputs[: -(self.n + self.m)]))

    def _compile_jacobians(self, observed: bool) -> BatchFunction:
        from .._compiler.native.batches import BatchFunction

        return BatchFunction(self._jacobians(observed), self.n, self.m, 1)

    def jacobians(self, obs: ArrayLike | None, action: ArrayLike | None) -> Jacobians:
        x, u = checked_points(obs, action, self.n, self.m)
        if x.ndim == 1:
            state = (x / self.scale)[None]
            if self.system._physics.barred(state)[: len(self.system.boundaries)].any():
                self.system._checked_starts("the state", state)
        return self.jacobians_at(x, u, observed=True)

    def jacobians_at(
        self, points: Array, actions: Array, *, observed: bool, live: Array | None = None
    ) -> Jacobians:
        """At observations, or at physical states, which spares a step just taken any rounding."""
        if points.ndim == 1:
            flat = np.array(
                self._python_jacobians(observed)(*points.tolist(), *actions.tolist(), 1)
            )
            is_finite = bool(np.isfinite(flat).all())
        else:
            live = np.ones(points.shape[:-1]) if live is None else live
            flat, is_finite = self._compiled_jacobians(observed)(points, actions, live[..., None])
        if not is_finite:
            row = tuple(np.argwhere(~np.isfinite(flat))[0, :-1])
            raise self.not_finite(points[row] / (self.scale if observed else 1), actions[row])
        return unpack(flat, self.n, self.m)

    def not_finite(self, state: Sequence[float] | Array, action: ArrayLike) -> ValueError:
        return ValueError(
            f"the dynamics, a cost or a derivative is NaN or infinite in the step from the state "
            f"{self.system._describe(state)} with action {np.asarray(action).tolist()}"
        )

    def physical_action(self, action: Array) -> Array:
        return np.array([value.value for value in self._saturated(action.tolist())])

    def _saturated(self, action: Sequence[Scalar]) -> list[Node]:
        return [
            (low + high) / 2 + (high - low) / 2 * minimum(maximum(value, -1.0), 1.0)
            if self.scaled
            else minimum(maximum(value, low), high)
            for value, (low, high) in zip(action, self.system.action.values(), strict=True)
        ]

    def _physical_step(self, x: Sequence[Node], action: Sequence[Node], is_live: Node) -> Step:
        physics, u = self.system._physics, self._saturated(action)
        return clipped_step(physics, x, u, is_live) if self.clip else unclipped_step(physics, x, u)

    def _observation(self, state: Sequence[Node]) -> list[Node]:
        return [value * factor for value, factor in zip(state, self.scale.tolist(), strict=True)]

    def step_outputs(self, x: list[Node], action: list[Node], is_live: Node) -> list[Node]:
        step = self._physical_step(x, action, is_live)
        checksum = total([step.cost, *step.state, *action])
        results = [0.0 - step.cost, step.fraction, step.boundary, step.crossings]
        return [checksum, *results, *step.state, *self._observation(step.state)]

    def _jacobians(self, observed: bool) -> Program:
        point, action, live = variables(self.n), variables(self.m), variables(1)
        x = [value / factor for value, factor in zip(point, self.scale.tolist(), strict=True)]
        if not observed:  # the derivative is by the observation all the same
            x = list(map(with_derivative_of, point, x))
        is_live = (live[0] > 0) & ~self.system._physics.has_ended(x)
        step = self._physical_step(x, action, is_live)
        values = [*self._observation(step.state), 0.0 - step.cost, step.fraction]
        derivatives = [entry for row in jacobian(values, [*point, *action]) for entry in row]
        outputs = [*values, number(step.boundary >= 0), *derivatives]
        obs = point if observed else self._observation(point)
        at_rest = [*obs, ZERO, ZERO, ONE] + [ZERO] * len(derivatives)
        masked = [where(is_live, a, b) for a, b in zip(outputs, at_rest, strict=True)]
        return Program([*point, *action, *live], masked)


_shared_model = lru_cache(maxsize=64)(Model)
