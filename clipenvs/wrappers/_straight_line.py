"""Clipping for an env that is known only by its steps.

The env's whole step becomes the action of a small System, which moves along it in a straight line.
So that System's clipped step is this env's, and the chain rule joins their derivatives.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Mask
from .._dynamics.starts import barred_starts
from .._dynamics.system import System
from .._envs.model import Model, model_of
from .._jacobians import pack
from ._ending import Clipping, Ending, LastStep
from ._event_functions import EventFunctions
from ._probed_simulation import ProbedSimulation
from ._trial import more_starts

_UNBOUNDED = (-1e300, 1e300)
_UNPAID = (
    "the env paid nothing on its last step, so clipping that step changes no reward. Pass what a "
    "step pays alive as survival_reward, or survival_reward=0 if it is 0"
)
_MISSED_END = (
    "the env terminated inside every boundary, so that step is not clipped and the time of such an "
    "end has no gradient. Check that the boundaries match the env's own test"
)


class _Cut(NamedTuple):
    """A step that ends on a boundary, as a step of the straight-line System."""

    model: Model
    whole: Array  # the System's action
    state: Array
    reward: float
    fraction: float
    boundary: int


class StraightLine(Clipping):
    def __init__(self, env: Any, ending: Ending, clip: bool) -> None:
        super().__init__(env, ending)
        try:
            system = _straight_step(ending, env._trial.starts, env.gamma)
        except ValueError:  # perhaps only for want of a start inside the boundaries
            starts = more_starts(env.unwrapped, env._get_state, env._set_state)
            system = _straight_step(ending, starts, env.gamma)
        self._model = model_of(system, clip, False)
        # What to point out, once, if a description turns out not to fit its env.
        doubts = {_MISSED_END} if ending.states_rewards else {_MISSED_END, _UNPAID}
        self._doubts = set() if env._ending() else doubts

    def are_inside(self, states: Array) -> Mask:
        return np.asarray(~barred_starts(self._model.system._physics, states).any(axis=0))

    def check_start(self, name: str, state: Array) -> None:
        self._model.system._checked_starts(name, state[None])

    def last_step(self, end: Array, reward: float, terminated: bool) -> LastStep | None:
        x, u = self.env._points(None, None)
        last = self._cut(x, u, None, end, reward, terminated)
        return last and LastStep(*last[2:])

    def packed(self, x: Array, u: Array, is_last: bool, by_parameters: bool) -> Array:
        flat: Array = self.env._packed(x, u, is_last, by_parameters)
        self.end_at_boundaries(x, u, flat)
        return flat

    def end_at_boundaries(
        self, x: Array, u: Array, flat: Array, values: Array | None = None
    ) -> Array:
        """Change the packed Jacobians of whole steps to those of clipped ones, in place. Returns
        the boundary of each: -1 if it goes on, and the next index for an end on none."""
        n = x.shape[1]
        boundaries = np.where(flat[:, n + 2], float(len(self.names)), -1.0)
        for row, step in enumerate(flat):
            own = None if values is None else values[row]
            last = self._cut(x[row], u[row], own, step[:n], float(step[n]), bool(step[n + 2]))
            if last is None:
                continue
            if self._model.clip:
                clipped = last.model.jacobians_at(x[row], last.whole, observed=True)
                step[:] = _chained(pack(clipped), step, n)
                step[:n] = last.state
            step[n + 2], boundaries[row] = True, last.boundary
        return boundaries

    def event_functions(self) -> EventFunctions:
        physics = self._model.system._physics
        heights = list(physics.boundaries.values())
        return EventFunctions(heights, physics.terminal_costs, np.arange(self.env._n))

    def simulation(self, clipped: Any) -> ProbedSimulation:
        return ProbedSimulation(clipped)

    def row(self, obs: Array) -> Array:
        return np.append(obs, self.env._parameter_values())

    def _cut(
        self, x: Array, u: Array, values: Array | None, end: Array, reward: float, terminated: bool
    ) -> _Cut | None:
        """The env's step from `x` to `end` as far as a boundary, or None if it meets none."""
        # Between two states inside, the env may have gone any way, so its own word is taken.
        is_inside = self._model._is_inside(*end.tolist())[0]
        if is_inside and not terminated:
            return None
        turns = self.env._prober.turns(x, u, end, values)
        last = _along(self._model, x, np.append(end - x - turns, [reward, terminated]))
        if last is None and not is_inside:  # the seam itself took the state past a boundary
            unclipped = model_of(self._model.system, False, False)
            last = _along(unclipped, x, np.append(end - x, [reward, terminated]))
        elif last is not None and turns.any():
            space: Any = self.env.observation_space
            last.state[:] += turns * ((last.state < space.low) | (last.state > space.high))
        if (
            last is not None
            and self._model.clip
            and not np.isfinite(last.reward + last.state.sum())
        ):
            raise self._model.not_finite(x, u)
        if terminated and self._model.clip:
            self._review(last is not None, reward)
        return last

    def _review(self, meets_boundary: bool, reward: float) -> None:
        """Warn of the two mistakes that would leave a user with a zero gradient and no reason."""
        doubt = _MISSED_END if not meets_boundary else _UNPAID if reward == 0 else None
        if doubt in self._doubts:
            self._doubts.remove(doubt)
            warnings.warn(doubt, stacklevel=5)


def _along(model: Model, x: Array, whole: Array) -> _Cut | None:
    _, reward, fraction, boundary, _, *rest = model.step(*x.tolist(), *whole.tolist())
    if boundary < 0:
        return None
    return _Cut(model, whole, np.array(rest[: len(x)]), reward, fraction, int(boundary))


def _chained(outer: Array, inner: Array, n: int) -> Array:
    """Packed Jacobians by (x, u), from the System's by (x, whole step) and the env's by (x, u)."""
    of_step = inner[n + 3 :].reshape(n + 2, -1)
    of_state = np.eye(n, of_step.shape[1])
    of_whole = of_step - np.pad(of_state, [(0, 2), (0, 0)])
    slopes = outer[n + 3 :].reshape(n + 2, -1) @ np.vstack([of_state, of_whole])
    return np.concatenate([outer[: n + 3], slopes.ravel()])


def _straight_step(ending: Ending, starts: Array, gamma: float) -> System:
    """Its action is the env's whole step: the displacement, the reward, and 1 if it terminated."""
    n = starts.shape[1]

    def at(reward: Any, x: Any) -> Any:
        return reward(x) if callable(reward) else reward

    def reward_alive(x: Any, whole: Any) -> Any:
        end = x + whole[:n]
        unpaid = at(ending.survival_reward, end) - at(ending.terminal_reward, end)
        return whole[n] + np.where(whole[n + 1] > 0, unpaid, 0.0)

    return System(
        state={f"x[{i}]": _UNBOUNDED for i in range(n)},
        action={f"whole[{i}]": _UNBOUNDED for i in range(n + 2)},
        dynamics=lambda x, whole: whole[:n],
        cost=lambda x, whole: -reward_alive(x, whole),
        terminal_cost=(lambda x: -at(ending.terminal_reward, x)) if ending.boundaries else None,
        boundaries=ending.boundaries,
        start=lambda rng, count: rng.choice(starts, count),
        dt=1.0,
        gamma=gamma,
    )
