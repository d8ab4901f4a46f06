"""A wrapped env's simulator as a learner's problem.

Steps cost one simulation each. Derivatives cost many, so they are found only when a learner pulls
back through a step, and judging a policy takes none.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol

import gymnasium
import numpy as np

from .._checks import Array
from .._envs.layers import overrides
from .._threads import default_threads
from .callbacks import lanes_at
from .problem import Units
from .python_model import PythonModel
from .steps import Layout, Stepper

_WORK = 10**5  # of a step, in a compiled one's operations
_PROBED_AT_ONCE = 32  # blocks of lanes


class Simulation(Protocol):
    """A row is an observation, and then the `hidden` numbers from which the simulator steps. The
    first `state_size` of those are its state. Each method takes a row for each step."""

    hidden: int
    state_size: int
    memo_size: int
    probes: int

    def names(self) -> list[str] | None:
        """Of the observation's entries, if they have any."""

    def states(self, rows: Array) -> Array:
        """What the env's `reset` would take to start at each."""

    def running(self, threads: int, is_rough: bool) -> AbstractContextManager[None]:
        """Surrounds the calls below."""

    def advance(self, rows: Array, u: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The next rows, and each step's reward, fraction, boundary and memo."""

    def slopes(self, rows: Array, u: Array, memo: Array) -> Sequence[Array]:
        """What `pull_back` needs of these steps."""

    def pull_back(
        self, slopes: Sequence[Array], on_obs: Array, on_rest: Array, on_reward: Array
    ) -> tuple[Array, Array, Array]:
        """A weighted sum of a step's results, differentiated by the observation, by the rest of
        the state, which the observation does not show, and by the action."""


def is_simulated(source: Any) -> bool:
    return hasattr(type(source), "_simulation") and not any(
        overrides(source, name) for name in ("reset", "step", "model_jacobians")
    )


class Simulated(PythonModel):
    """A learner's p is a slope by the observation, but a cost may also depend on what that does
    not show, such as a speed past its limit. That slope is carried here, from each `pull_back` to
    the one through the step before."""

    def __init__(self, env: gymnasium.Env[Any, Any], source: Any) -> None:
        super().__init__(env, source)
        self._made_from = source._clipping, source.env._parameters
        self._parameters: Mapping[str, Any] = {}  # in place of the env's own
        self._simulation: Simulation = source._simulation()
        hidden, memo = self._simulation.hidden, self._simulation.memo_size
        self._at = Layout.of(self.n, self.m, self.n + hidden + 4 + memo, hidden)
        self._backward_address = self._callbacks.address_of(self._backward)
        self._foresee_address = self._callbacks.address_of(self._foresee)
        self._foreseen = range(0)  # the addresses of steps
        self._probed: dict[int, Sequence[Array]] = {}  # by address, with a row for each live lane
        self._unshown: dict[tuple[int, bytes], Array] = {}  # by lane and state

    @property
    def probes(self) -> int:
        return self._simulation.probes

    @property
    def is_random(self) -> bool:
        return bool(self._source.env._parameters.changed(self._parameters).are_random)

    @property
    def is_outdated(self) -> bool:
        return self._made_from != (self._source._clipping, self._source.env._parameters)

    def with_parameters(self, given: Mapping[str, Any]) -> "Simulated":
        self._source.env._parameters.changed(given)  # which checks them
        other = type(self)(self.env, self._source)
        other._parameters = {**self._parameters, **given}
        return other

    def redrawn(self, starts: Array, rng: np.random.Generator) -> Array:
        if not self.is_random:
            return starts
        seeds = rng.integers(2**31, size=len(starts)).tolist()
        return self._start_rows(seeds, self._simulation.states(starts))

    def _start_rows(self, seeds: Sequence[int], states: Array | None = None) -> Array:
        return np.asarray(self._source._start_rows(seeds, states, self._parameters))

    def _check_parameters(self) -> None:
        """A row carries its own."""

    @property
    def units(self) -> Units:
        names = self._simulation.names()
        return super().units if names is None else super().units._replace(states=tuple(names))

    def stepper(self) -> Stepper:
        backward, foresee = self._backward_address, self._foresee_address
        return super().stepper()._replace(backward=backward, foresee=foresee, work=_WORK)

    def boundary_met(self, index: int) -> str:
        return (*self.units.boundaries, "unnamed")[index]

    def check_steps(self, states: Array, actions: Array) -> None:
        """It raises its errors as it steps."""

    @contextmanager
    def running(self, threads: int | None = None, is_rough: bool = False) -> Iterator[None]:
        threads = threads or default_threads()
        with self._turn, self._simulation.running(threads, is_rough), super().running():
            yield

    def _forward(self, step: int, *_: int) -> None:
        at, lanes = self._at, lanes_at(step, self._at.size)
        live = lanes[:, at.live] > 0
        lanes[:, at.next_state :] = 0
        lanes[:, at.next_state : at.reward], lanes[:, at.boundary] = lanes[:, : at.action], -1
        self._unshown, self._probed, self._foreseen = {}, {}, range(0)
        if live.any():
            given = lanes[live]
            rows, reward, fraction, boundary, memo = self._simulation.advance(
                given[:, : at.action], given[:, at.action : at.live]
            )
            scalars = np.array([reward, fraction, boundary < 0, boundary]).T
            lanes[live, at.next_state :] = np.concatenate([rows, scalars, memo], axis=1)

    def _foresee(self, first: int, second: int, last: int) -> None:
        self._foreseen = range(first, last + 1, second - first)

    def _backward(self, step: int, cotangents: int, result: int) -> None:
        weights, slopes = lanes_at(cotangents, self.n + 1), lanes_at(result, self.n + self.m)
        discount, slopes[:] = slopes[:, 0].copy(), 0.0
        at, n, size = self._at, self.n, self._simulation.state_size
        lanes = lanes_at(step, at.size)
        live = np.flatnonzero(lanes[:, at.live] > 0)
        if not (discount[live].any() or weights[live].any()):
            return
        given, weights, none = lanes[live], weights[live], np.zeros(size)
        afters = zip(live.tolist(), given[:, at.next_state : at.reward], strict=True)
        on_rest = [self._unshown.pop((lane, after.tobytes()), none) for lane, after in afters]
        slopes[live, :n], by_rest, slopes[live, n:] = self._simulation.pull_back(
            self._slopes(step), weights[:, :n], discount[live, None] * on_rest, weights[:, n]
        )
        for lane, row, slope in zip(live.tolist(), given[:, : at.action], by_rest, strict=True):
            self._unshown[lane, row.tobytes()] = slope

    def _slopes(self, step: int) -> Sequence[Array]:
        """Those of the steps that come next are found too: one block cannot keep threads busy."""
        if step not in self._probed:
            at, coming = self._at, range(step, step + 1)
            if step in self._foreseen:
                coming = self._foreseen[: self._foreseen.index(step) + 1][-_PROBED_AT_ONCE:]
            blocks = [lanes_at(address, at.size) for address in coming]
            blocks = [lanes[lanes[:, at.live] > 0] for lanes in blocks]
            given, cuts = np.concatenate(blocks), np.cumsum([len(lanes) for lanes in blocks[:-1]])
            found = self._simulation.slopes(
                given[:, : at.action], given[:, at.action : at.live], given[:, at.memo :]
            )
            by_step = zip(*(np.split(each, cuts) for each in found), strict=True)
            self._probed = dict(zip(coming, by_step, strict=True))
        return self._probed[step]
