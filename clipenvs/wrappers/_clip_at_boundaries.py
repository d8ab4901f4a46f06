"""Clipping for someone else's env.

The env's whole step becomes the action of a small System, which moves along it in a straight line.
So that System's clipped step is this env's, and the chain rule joins their derivatives.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array, Mask
from .._dynamics.starts import barred_starts
from .._dynamics.surfaces import OfState
from .._dynamics.system import System
from .._envs.model import Model, model_of
from .._jacobians import Jacobians, pack, unpack
from ._event_functions import EventFunctions
from ._finite_difference_model import FiniteDifferenceModel
from ._known_envs import Ending, unknown_env
from ._portable import portable
from ._trial import MOST_RESETS, more_starts

_UNBOUNDED = (-1e300, 1e300)
_UNPAID = (
    "the env paid nothing on its last step, so clipping that step changes no reward. Pass what a "
    "step pays alive as survival_reward, or survival_reward=0 if it is 0"
)
_MISSED_END = (
    "the env terminated inside every boundary, so that step is not clipped and the time of such an "
    "end has no gradient. Check that the boundaries match the env's own test"
)


class _LastStep(NamedTuple):
    """A step that ends on a boundary, as a step of the straight-line System."""

    model: Model
    whole: Array  # the System's action
    state: Array
    reward: float
    fraction: float
    boundary: int


class ClipAtBoundaries(gymnasium.Wrapper[Array, Any, Array, Any], RecordConstructorArgs):
    """Ends the last step where the straight line through it meets a boundary.

    That step pays `fraction * (what it would have paid alive) + gamma**fraction * terminal_reward`.
    Every other step is the env's own.

    Args:
        env: A `FiniteDifferenceModel`.
        boundaries: Named NumPy functions of the state. The episode runs while each is above 0.
        survival_reward: What the env pays on every step but withholds on the one that terminates.
        terminal_reward: What the env adds on that step. Either is a number, or a NumPy function of
            the state that the step ends in. The envs that `wrap` knows need none of the three.
        clip: If false, the last step is the env's own too, and only `info["boundary"]` is added.
    """

    env: FiniteDifferenceModel

    def __init__(
        self,
        env: FiniteDifferenceModel,
        boundaries: Mapping[str, OfState] | None = None,
        *,
        survival_reward: float | OfState | None = None,
        terminal_reward: float | OfState | None = None,
        clip: bool = True,
    ) -> None:
        if not isinstance(env, FiniteDifferenceModel):
            raise TypeError(f"env must be a clipenvs.wrappers.FiniteDifferenceModel, got {env!r}")
        gymnasium.Wrapper.__init__(self, env)
        given: dict[str, Any] = {
            name: _checked_reward(name, value)
            for name, value in [
                ("survival_reward", survival_reward),
                ("terminal_reward", terminal_reward),
            ]
            if value is not None
        }
        facts = env._ending()
        # What to point out, once, if a description turns out not to fit its env.
        self._doubts = set() if facts else {_MISSED_END} if given else {_MISSED_END, _UNPAID}
        if boundaries is not None:
            given["boundaries"] = checked_boundaries(boundaries)
        elif facts is None:
            raise unknown_env(env)
        ending = (facts or Ending({}))._replace(**given)
        try:
            system = _straight_step(ending, env._trial.starts, env.gamma)
        except ValueError:  # perhaps only for want of a start inside the boundaries
            starts = more_starts(env.unwrapped, env._get_state, env._set_state)
            system = _straight_step(ending, starts, env.gamma)
        self._model = model_of(system, clip, False)
        RecordConstructorArgs.__init__(self, clip=self.clip, **given)

    @property
    def clip(self) -> bool:
        return self._model.clip

    @property
    def gamma(self) -> float:
        return self.env.gamma

    @property
    def state(self) -> Array:
        """A copy of the env's state."""
        return self.env.state

    @property
    def boundary_names(self) -> tuple[str, ...]:
        """What `info["boundary"]` indexes."""
        return tuple(self._model.system.boundaries)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode inside the boundaries, from `options["state"]` if it is given."""
        start, _ = self.env._split_options(options)
        if start is not None:
            self._model.system._checked_starts("the state", start[None])
        obs, info = self.env.reset(seed=seed, options=options)
        for _ in range(MOST_RESETS):
            if self._are_inside(obs[None]).all():
                return obs, info
            obs, info = self.env.reset(options=options)
        return self._model.system._checked_starts("the env's start", obs[None])[0], info

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        x, u = self.env._points(None, None)
        last = self._last_step(x, u, obs, reward, terminated)
        if last is None:
            return obs, reward, terminated, truncated, info
        self.env._is_running = False
        if self.clip:
            obs, reward = last.state, last.reward
            self.env._set_state(self.unwrapped, obs.copy())
        info |= {"fraction": last.fraction, "boundary": last.boundary}
        return obs, reward, True, truncated, info

    def model_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> Jacobians:
        """The derivatives of the step just taken, or of the step from `obs` with `action`.

        Leading batch axes are allowed, and the env is left as it was. A single point on or past a
        boundary is an error. In a batch, such a row is terminated, unmoved and otherwise zero.
        """
        x, u = self.env._points(obs, action)
        batch, n, m = x.shape[:-1], x.shape[-1], u.shape[-1]
        x, u = x.reshape(-1, n), u.reshape(-1, m)
        if not batch:
            self._model.system._checked_starts("the state", x)
        is_live = self._are_inside(x)
        live = self.env._packed(x[is_live], u[is_live])
        self._end_at_boundaries(x[is_live], u[is_live], live)
        flat = np.zeros((len(x), live.shape[1]))
        at_rest = unpack(flat, n, m)
        at_rest.next_obs[:], flat[:, n + 2] = x, True
        flat[is_live] = live
        return unpack(flat.reshape(*batch, flat.shape[1]), n, m)

    def _event_functions(self) -> EventFunctions | None:
        return EventFunctions(self._model.system._physics) if self.boundary_names else None

    def _start_rows(self, seeds: Sequence[int], states: Array | None = None) -> Array:
        """A learner's row at the start of an episode for each seed, from `states` if they are
        given. The env's own episode and generator are left alone."""
        spare = object.__new__(type(self))
        vars(spare).update(vars(self), env=self.env._spare())
        options = [None] * len(seeds) if states is None else [{"state": s} for s in states]
        resets = (spare.reset(seed=s, options=o) for s, o in zip(seeds, options, strict=True))
        return np.array([spare._row(obs) for obs, _ in resets], np.float64)

    def _row(self, obs: Array) -> Array:
        """The learner's row for the episode that has just given this observation."""
        return obs

    def _are_inside(self, states: Array) -> Mask:
        return np.asarray(~barred_starts(self._model.system._physics, states).any(axis=0))

    def _end_at_boundaries(self, x: Array, u: Array, flat: Array) -> None:
        """Change the packed Jacobians of whole steps to those of clipped ones, in place."""
        n, m = x.shape[1], u.shape[1]
        for row, step in enumerate(flat):
            last = self._last_step(x[row], u[row], step[:n], float(step[n]), bool(step[n + 2]))
            if last is None:
                continue
            if self.clip:
                clipped = last.model.jacobians_at(x[row], last.whole, observed=True)
                step[:] = _chained(pack(clipped), step, n, m)
                step[:n] = last.state
            step[n + 2] = True

    def _last_step(
        self, x: Array, u: Array, end: Array, reward: float, terminated: bool
    ) -> _LastStep | None:
        """The env's step from `x` to `end` as far as a boundary, or None if it meets none."""
        # Between two states inside, the env may have gone any way, so its own word is taken.
        is_inside = self._model._is_inside(*end.tolist())[0]
        if is_inside and not terminated:
            return None
        turns = self.env._turns(x, u, end)
        last = _along(self._model, x, np.append(end - x - turns, [reward, terminated]))
        if last is None and not is_inside:  # the seam itself took the state past a boundary
            unclipped = model_of(self._model.system, False, False)
            last = _along(unclipped, x, np.append(end - x, [reward, terminated]))
        elif last is not None and turns.any():
            space: Any = self.observation_space
            last.state[:] += turns * ((last.state < space.low) | (last.state > space.high))
        if last is not None and self.clip and not np.isfinite(last.reward + last.state.sum()):
            raise self._model.not_finite(x, u)
        self._review(last is not None, reward, terminated)
        return last

    def _review(self, meets_boundary: bool, reward: float, terminated: bool) -> None:
        """Warn of the two mistakes that would leave a user with a zero gradient and no reason."""
        if terminated and self.clip:
            doubt = _MISSED_END if not meets_boundary else _UNPAID if reward == 0 else None
            if doubt in self._doubts:
                self._doubts.remove(doubt)
                warnings.warn(doubt, stacklevel=4)


def _along(model: Model, x: Array, whole: Array) -> _LastStep | None:
    _, reward, fraction, boundary, _, *rest = model.step(*x.tolist(), *whole.tolist())
    if boundary < 0:
        return None
    return _LastStep(model, whole, np.array(rest[: len(x)]), reward, fraction, int(boundary))


def _chained(outer: Array, inner: Array, n: int, m: int) -> Array:
    """Packed Jacobians by (x, u), from the System's by (x, whole step) and the env's by (x, u)."""
    of_state = np.eye(n, n + m)
    of_whole = inner[n + 3 :].reshape(n + 2, n + m) - np.vstack([of_state, np.zeros((2, n + m))])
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


def _checked_reward(name: str, reward: Any) -> float | OfState:
    is_function = callable(reward) or isinstance(reward, str)
    return portable(name, reward) if is_function else checks.number(name, reward)


def checked_boundaries(boundaries: Any) -> dict[str, OfState]:
    if not isinstance(boundaries, Mapping):
        raise TypeError(f"boundaries must be a dict of named functions, got {boundaries!r}")
    return {name: portable(f"boundary {name!r}", each) for name, each in boundaries.items()}
