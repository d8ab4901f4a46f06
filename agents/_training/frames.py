"""The units in which a network learns: the observation less a centre, over a spread.

With shortcuts from the inputs to every unit, a change of frame is a linear map of the weights. So
an actor's weights stay on the env's own observation, and only its gradient and its steps pass
through the frame, which can then follow the paths of a policy without changing that policy.
"""

import math

import numpy as np

from clipenvs._checks import Array, Mask
from clipenvs._compiler.loops import Floats, Rows, compiled
from clipenvs._interface import Problem, walk

from .network import Network
from .tape import Tape, record

CENTRE, SPREAD = range(2)  # the rows of a frame

_MOST_SURVEYED_STEPS = 1000
_RUNAWAY = 64  # a path's growth while its time doubles. More is taken for instability
_WIDEST, _NARROWEST = 30.0, 0.01  # of a frame that follows a policy, beside the survey's
_FOLLOWING = 0.2


def plain_frame(n: int) -> Array:
    return np.array([np.zeros(n), np.ones(n)])


def survey(problem: Problem, starts: Array, rng: np.random.Generator) -> Array:
    """The mean start, and how far from it episodes go under constant actions of all sizes."""
    centre, radius = problem.action_range
    levels = np.linspace(-1, 1, 2 * len(starts) + 1)[1::2]
    actions = centre + radius * rng.permuted(np.tile(levels, (problem.m, 1)), axis=1).T
    limit = min(problem.time_limit or _MOST_SURVEYED_STEPS, _MOST_SURVEYED_STEPS)
    scale = problem.stepper().scale
    middle = starts[:, : problem.n].mean(axis=0) * scale
    try:
        paths = walk(problem, starts, lambda _: actions, limit)
    except ValueError:  # a model in Python may refuse what only such wild actions lead to
        return np.array([middle, np.maximum(abs(middle), 1)])
    obs = np.concatenate([paths.state[:1], paths.next_state]) * scale
    is_seen = np.concatenate([paths.live[:1], paths.live])[..., None] * np.isfinite(obs) > 0
    offsets = np.where(is_seen, abs(obs.clip(*problem.obs_bounds) - middle), 0).clip(max=1e100)
    is_seen &= ~_has_run_away(offsets)[:, None]
    squares = np.sum(offsets**2, axis=0, where=is_seen) / np.maximum(is_seen.sum(axis=0), 1)
    spread = np.sqrt(np.sort(squares, axis=0)[len(starts) * 3 // 4])
    is_constant = spread <= 1e-12 * (abs(middle) + min(spread.max(), 1))
    return np.array([middle, np.where(is_constant, np.maximum(abs(middle), 1), spread)])


def _has_run_away(offsets: Array) -> Mask:
    """By step and variable. What an unstable plant does then is no guide to a good policy."""
    reach = np.maximum.accumulate(offsets.mean(axis=1))
    earlier = reach[(np.arange(len(reach)) + 1) // 2]
    is_sudden = (reach > _RUNAWAY * earlier) & (earlier > 0)
    is_sudden[:8] = False  # each integrator in a chain starts a step late
    return np.logical_or.accumulate(is_sudden)


@compiled
def add_moments(tape: Tape, steps: int, surveyed: Array, moments: Rows) -> None:
    """Sum each offset from the survey's centre, then each one's square, and then 1."""
    n = tape.model.n
    for t in range(steps):
        step = record(tape, t)
        for i in range(n):
            offset = step.live * (step.units[i] - surveyed[CENTRE, i])
            moments[i] += offset
            moments[n + i] += offset * offset
        moments[2 * n] += step.live


@compiled
def follow(frame: Array, surveyed: Array, moments: Floats) -> None:
    """Move `frame` a little towards the mean and the deviation that `add_moments` found."""
    n = frame.shape[1]
    for i in range(n if moments[2 * n] > 0 else 0):
        mean, square = moments[i] / moments[2 * n], moments[n + i] / moments[2 * n]
        if square < (_WIDEST * surveyed[SPREAD, i]) ** 2:
            seen = max(math.sqrt(abs(square - mean**2)), _NARROWEST * surveyed[SPREAD, i])
            frame[CENTRE, i] += _FOLLOWING * (surveyed[CENTRE, i] + mean - frame[CENTRE, i])
            frame[SPREAD, i] *= math.pow(seen / frame[SPREAD, i], _FOLLOWING)


@compiled
def gradient_in_frame(net: Network, frame: Array, gradient: Floats) -> None:
    """Turn a gradient by the weights on the observation into one by the weights in the frame."""
    for j in range(net.inputs, net.size):
        unit = gradient + net.bias_at[j]
        for i in range(net.inputs):
            unit[1 + i] = (unit[1 + i] - frame[CENTRE, i] * unit[0]) / frame[SPREAD, i]


@compiled
def step_out_of_frame(net: Network, frame: Array, step: Floats) -> None:
    """`Shape.folded`, in place."""
    for j in range(net.inputs, net.size):
        unit = step + net.bias_at[j]
        for i in range(net.inputs):
            unit[1 + i] /= frame[SPREAD, i]
            unit[0] -= frame[CENTRE, i] * unit[1 + i]
