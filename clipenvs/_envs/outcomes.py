"""A framework's rollout, beyond its steps: its violations, and the near misses in its gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar, cast

from .. import _checks as checks
from .layers import model_layer, overrides
from .model import Model
from .near_misses import crossing_chances
from .readings import Closest, Reading, Steps
from .system_facts import SystemFacts

_Rollout = TypeVar("_Rollout")


class Backend(NamedTuple):
    xp: Any  # the module with `where`, `concatenate` and the like
    held: Callable[[Any], Any]  # the same values, with no derivative
    read: Callable[[Reading, Any], Any]  # along the last axis, differentiably
    cast: Callable[[Any], Any]  # to the type and the device of the results
    constrained: Callable[..., Any]  # its `Rollout`, `WithViolations`


class Outcomes:
    """Made before the rollout, so that what cannot be done is refused at once."""

    def __init__(self, env: Any, near_misses: Any) -> None:
        source = model_layer(env)
        is_system = isinstance(source, SystemFacts) and not overrides(source, "model_jacobians")
        self._model: Model = source._model if is_system else None  # type: ignore[assignment]
        self.has_constraints = is_system and bool(source.system.constraints)
        base = getattr(env, "unwrapped", env)
        if not is_system and isinstance(base, SystemFacts) and base.system.constraints:
            raise ValueError(
                f"{type(source).__name__} has a model_jacobians of its own, through which its "
                "System's constraints cannot be read: use the System's plain env"
            )
        if checks.flag("near_misses", near_misses):
            _check_for_near_misses(source if is_system else None)
        self._has_near_misses = bool(near_misses and source.system.boundaries)
        self.are_wanted = self.has_constraints or self._has_near_misses

    def added_to(
        self, rollout: _Rollout, steps: Steps, discounts: Any, backend: Backend
    ) -> _Rollout:
        xp, held, model = backend.xp, backend.held, self._model
        rows, live = xp.concatenate(list(steps), -1), steps.live > 0
        result: Any = rollout
        violations, total = {}, None
        if self.has_constraints:
            found = backend.read(Reading(model, "violations"), rows)
            violations = {name: found[..., i] for i, name in enumerate(model.system.constraints)}
            total = found[..., -1]
        if self._has_near_misses:
            found = backend.read(Reading(model, "closest"), rows)
            found = found.reshape(*rows.shape[:2], -1, len(Closest._fields))
            fixed = Closest(*xp.moveaxis(held(found), -1, 0))
            hits = crossing_chances(xp, held, fixed._replace(height=found[..., 0]), live)
            paid = -discounts[:, None, None] * held(steps.reward)
            to_go = xp.flip(xp.flip(paid, (0,)).cumsum(0), (0,))
            jumps = discounts[:, None, None] * fixed.stake - to_go
            zeros = (xp.where(xp.isfinite(jumps), jumps, 0) * hits).sum((0, 2))
            result = result._replace(returns=result.returns - backend.cast(zeros))
            for name, index, _ in model.system._physics.constraints.chances:
                more = hits[..., index] - fixed.ends_here[..., index].sum(0) * hits.sum(-1)
                violations[name], total = violations[name] + more, total + more
        if self.has_constraints:
            violations = {name: backend.cast(each) for name, each in violations.items()}
            result = backend.constrained(*result)._given(violations, backend.cast(total))
        return cast("_Rollout", result)


def _check_for_near_misses(source: SystemFacts | None) -> None:
    if source is None:
        raise ValueError(
            "near_misses=True needs the boundaries and terminal costs of a clipenvs.System, and "
            "this env's model is not one's: leave it out, or learn with clipagents"
        )
    if not source.clip:
        raise ValueError("near_misses=True completes the clipped gradient: make the env with clip")
    for name in source.system._physics.jumps:
        raise ValueError(
            f"near_misses=True does not cover a Jump surface, and this System has {name!r}: a "
            "rollout does not show what a path would have paid on its other side"
        )


class WithViolations:
    """Adds attributes to a named tuple, which still unpacks into the fields that it had."""

    def _given(self, violations: dict[str, Any], total: Any) -> Self:
        self._violations = violations, total
        return self

    @property
    def violations(self) -> dict[str, Any]:
        return self._violations[0]

    @property
    def scaled_violations(self) -> Any:
        return self._violations[1]

    def _replace(self, **changes: Any) -> Any:
        return super()._replace(**changes)._given(*self._violations)  # type: ignore[misc]
