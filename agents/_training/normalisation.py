"""The units in which a network learns: the observation less a mean, over a standard deviation.

With shortcuts from the inputs to every unit, a change of normalisation is a linear map of the
weights. So an actor's weights stay on the env's own observation, and only its gradient and its
steps are normalised. The normalisation can then follow a policy's paths without changing the
policy.
"""

from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array, Mask
from clipenvs._interface import Problem, Walk, walk

from .._shape import Shape

_EPISODES, _MOST_STEPS = 16, 1000  # of the calibration rollouts
_RUNAWAY = 64  # a path's growth while its time doubles. More is taken for instability
_WIDEST, _NARROWEST = 30.0, 0.01  # a deviation that follows a policy, beside the calibration's
_FOLLOWING = 0.2
_SPREAD_STARTS, _MOST_NARROWING = 128, 16


class Normalisation(NamedTuple):
    mean: Array
    std: Array

    @classmethod
    def none(cls, n: int) -> "Normalisation":
        return cls(np.zeros(n), np.ones(n))

    def of(self, obs: Array) -> Array:
        return (obs - self.mean) / self.std

    def folded(self, shape: Shape, weights: Array) -> Array:
        """The weights that make of an observation what `weights` make of it once normalised."""
        result, block = weights.copy(), weights[shape.on_inputs]
        block[1:] /= self.std[:, None]
        block[0] -= self.mean.dot(block[1:])
        result[shape.on_inputs] = block
        return result

    def gradient(self, shape: Shape, by_weights: Array) -> Array:
        """The gradient by weights on the normalised observation: the transpose of `folded`."""
        result, block = by_weights.copy(), by_weights[shape.on_inputs]
        block[1:] = (block[1:] - self.mean[:, None] * block[0]) / self.std[:, None]
        result[shape.on_inputs] = block
        return result

    def following(self, calibration: "Normalisation", moments: Array) -> "Normalisation":
        """A little nearer to the mean and the deviation of a batch: see `Columns.moments`."""
        offset, square = moments[1:].reshape(2, -1) / moments[0]
        std = np.maximum(np.sqrt(abs(square - offset**2)), _NARROWEST * calibration.std)
        is_sane = square < (_WIDEST * calibration.std) ** 2
        mean = self.mean + _FOLLOWING * (calibration.mean + offset - self.mean)
        std = self.std * (std / self.std) ** _FOLLOWING
        return Normalisation(np.where(is_sane, mean, self.mean), np.where(is_sane, std, self.std))


def _rollouts(problem: Problem, starts: Array, rng: np.random.Generator) -> Walk:
    """Under constant actions of all sizes."""
    centre, radius = problem.action_range
    levels = np.linspace(-1, 1, 2 * len(starts) + 1)[1::2]
    actions = centre + radius * rng.permuted(np.tile(levels, (problem.m, 1)), axis=1).T
    return walk(
        problem, starts, lambda _: actions, min(problem.time_limit or _MOST_STEPS, _MOST_STEPS)
    )


def _starts(problem: Problem, fixed: Array | None, rng: np.random.Generator) -> Array:
    starts = problem.fresh_starts(rng, _EPISODES) if fixed is None else fixed
    return starts[np.arange(_EPISODES) * len(starts) // _EPISODES]


def typical_episode(
    problem: Problem, fixed: Array | None, rng: np.random.Generator
) -> tuple[float, float]:
    """The median size of the calibration rollouts' costs, and their median number of steps."""
    paths = _rollouts(problem, _starts(problem, fixed, rng), rng)
    costs = abs(problem.gamma ** np.arange(len(paths.reward)) @ paths.reward)
    costs = costs[np.isfinite(costs) & (costs > 0)]
    return float(np.median(costs)) if len(costs) else 1.0, float(np.median(paths.live.sum(axis=0)))


def calibrated(problem: Problem, fixed: Array | None, rng: np.random.Generator) -> Normalisation:
    """The mean start, and how far from it the calibration rollouts go."""
    starts, scale = _starts(problem, fixed, rng), problem.stepper().scale
    middle = starts[:, : problem.n].mean(axis=0) * scale
    try:
        paths = _rollouts(problem, starts, rng)
    except ValueError:  # a model in Python may refuse what only such wild actions lead to
        return Normalisation(middle, np.maximum(abs(middle), 1))
    obs = np.concatenate([paths.state[:1], paths.next_state]) * scale
    is_seen = np.concatenate([paths.live[:1], paths.live])[..., None] * np.isfinite(obs) > 0
    offsets = np.where(is_seen, abs(obs.clip(*problem.obs_bounds) - middle), 0).clip(max=1e100)
    is_seen &= ~_has_run_away(offsets)[:, None]
    squares = np.sum(offsets**2, axis=0, where=is_seen) / np.maximum(is_seen.sum(axis=0), 1)
    std = np.sqrt(np.sort(squares, axis=0)[len(starts) * 3 // 4])
    is_constant = std <= 1e-12 * (abs(middle) + min(std.max(), 1))
    return Normalisation(middle, np.where(is_constant, np.maximum(abs(middle), 1), std))


def narrowed(
    calibration: Normalisation, problem: Problem, fixed: Array | None, rng: np.random.Generator
) -> Normalisation:
    """With the starts' own deviation, for each variable in which they differ and it is less.

    A critic keeps its normalisation for good. Constant actions may go ten times as far as a good
    policy, and in their units all that the critic must tell apart is close to one point.
    """
    starts = problem.fresh_starts(rng, _SPREAD_STARTS) if fixed is None else fixed
    obs, widest = starts[:, : problem.n] * problem.stepper().scale, calibration.std
    std = obs.std(axis=0).clip(widest / _MOST_NARROWING, widest)
    return calibration._replace(std=np.where(np.ptp(obs, axis=0) > 0, std, widest))


def _has_run_away(offsets: Array) -> Mask:
    """By step and variable. What an unstable plant does then is no guide to a good policy."""
    reach = np.maximum.accumulate(offsets.mean(axis=1))
    earlier = reach[(np.arange(len(reach)) + 1) // 2]
    is_sudden = (reach > _RUNAWAY * earlier) & (earlier > 0)
    is_sudden[:8] = False  # each integrator in a chain starts a step late
    return np.logical_or.accumulate(is_sudden)
