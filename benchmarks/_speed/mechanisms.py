"""The large jobs on which BPTT is timed. Their physics is written once, for NumPy and for JAX."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from clipenvs import System
from clipenvs._checks import Array

from .job import Job
from .peer_network import outputs_of

_DT, _LIMIT, _START_SPREAD = 0.02, 100.0, 0.3


def chain(xp: Any, x: Any, u: Any) -> Any:
    """Masses in a row between two walls, on damped springs that stiffen. Both ends are pushed."""
    places, speeds = xp.split(x, 2)
    wall = xp.zeros(1)
    stretch = xp.diff(xp.concatenate([wall, places, wall]))
    pushes = xp.concatenate([u[:1], xp.zeros(len(places) - 2), u[1:]])
    return xp.concatenate([speeds, xp.diff(10 * stretch + 5 * stretch**3) - 0.1 * speeds + pushes])


def arm(xp: Any, x: Any, u: Any) -> Any:
    """A pendulum of unit links with a unit mass and a motor at each joint."""
    angles, rates = xp.split(x, 2)
    carried = np.arange(len(angles), 0, -1.0)
    shared, between = np.minimum.outer(carried, carried), angles[:, None] - angles
    torques = u - (shared * xp.sin(between)) @ rates**2 - 9.8 * carried * xp.sin(angles) - rates
    return xp.concatenate([rates, xp.linalg.solve(shared * xp.cos(between), torques)])


def _cost(x: Any, u: Any) -> Any:
    return x @ x + 0.1 * (u @ u)


@dataclass(frozen=True)
class Mechanism(Job):
    """It is integrated by RK4. It has two boundaries, which no episode meets: we test for them in
    each step, and the peer does not."""

    dynamics: Callable[[Any, Any, Any], Any]
    n: int
    m: int
    batch: int = 32
    horizon: int = 100
    hidden: tuple[int, ...] = (6, 6)

    @cached_property
    def system(self) -> System:  # type: ignore[override]
        return System(
            state={f"x{i}": (-2 * _LIMIT, 2 * _LIMIT) for i in range(self.n)},
            action={f"u{i}": (-1, 1) for i in range(self.m)},
            dynamics=partial(self.dynamics, np),
            cost=_cost,
            boundaries={"left": lambda x: _LIMIT + x[0], "right": lambda x: _LIMIT - x[0]},
            start=([-_START_SPREAD] * self.n, [_START_SPREAD] * self.n),
            dt=_DT,
            integrator="rk4",
        )

    @property
    def starts(self) -> Array:
        return np.random.default_rng(0).uniform(-_START_SPREAD, _START_SPREAD, (self.batch, self.n))

    @property
    def weights(self) -> Array:
        return np.random.default_rng(1).uniform(-0.1, 0.1, self.shape.weight_count)

    def peer_cost(self, xp: Any, scan: Any, layers: Any, is_batch_first: bool, starts: Any) -> Any:
        from jax import vmap

        def rk4(x: Any, u: Any) -> tuple[Any, Any]:
            stage, change, paid = x, 0.0, 0.0
            for share, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                rates = self.dynamics(xp, stage, u)
                change, paid = change + share * rates, paid + share * _cost(stage, u)
                stage = x + reach * _DT * rates
            return x + _DT * change, _DT * paid

        def advance(carry: tuple[Any, Any], _: Any) -> tuple[Any, Any]:
            x, cost = carry
            axis = 0 if is_batch_first else 1
            x, paid = vmap(rk4, axis, (axis, 0))(x, outputs_of(xp, layers, is_batch_first, x))
            return x, cost + paid

        first = starts.T if is_batch_first else starts, xp.zeros_like(starts[0])
        return scan(advance, first, np.ones(self.horizon))[1].mean()


def mechanism(name: str) -> Mechanism:
    """A chain of so many states, as in "chain-40", or an arm of so many links."""
    kind, size = name.partition("-")[0], int(name.partition("-")[2])
    return Mechanism(chain, size, 2) if kind == "chain" else Mechanism(arm, 2 * size, size)
