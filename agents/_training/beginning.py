"""An agent's first weights."""

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Problem

from .attempts import FAILED, PACE, SHARE_MISSED, STATUS_SIZE, VECTORS, Attempts
from .frames import plain_frame, survey
from .network import Shape
from .polish import MOST_PAIRS
from .progress import Progress

_SMALL_WEIGHT = 0.1
_SURVEY_SIZE = 16
_PAIR_WEIGHTS = 2**17  # a large network keeps fewer pairs
_BOLDEST_DRIVE, _BOLDEST_OUTPUT_BIAS = 3.0, 1.0


def reach_of(actor: Shape) -> Array:
    """The bound on each weight, in the frame, of the boldest new actor."""
    reach = np.ones(actor.weight_count)
    for layer in actor.by_layer(reach):
        layer[:] = _BOLDEST_DRIVE / np.sqrt(layer.shape[1])
    layer[:, 0] = _BOLDEST_OUTPUT_BIAS
    return reach


def pair_count(weights: int) -> int:
    return min(max(_PAIR_WEIGHTS // weights, 4), MOST_PAIRS)


def plain_beginning(n: int, size: int, seed: int, given: Array | None) -> Progress:
    """The paper's: all `size` weights are small, but for the actor's if they are `given`."""
    weights = np.random.default_rng(seed).uniform(-_SMALL_WEIGHT, _SMALL_WEIGHT, (1, size))
    if given is not None:
        weights[0, : len(given)] = given
    return Progress.of(Attempts.bare(weights), plain_frame(n))


def search_beginning(
    problem: Problem,
    starts: Array | None,
    actor: Shape,
    shape: tuple[int, int],
    seed: int,
    given: Array | None,
    polishes: bool,
) -> Progress:
    """`shape` is (attempts, weights). The first actor is timid or `given`, and each next bolder."""
    rng, (count, size) = np.random.default_rng([seed, 4]), shape
    if starts is None:
        starts = problem.fresh_starts(rng, _SURVEY_SIZE)
    frame = survey(problem, starts[np.arange(_SURVEY_SIZE) * len(starts) // _SURVEY_SIZE], rng)
    weights, reach = rng.uniform(-_SMALL_WEIGHT, _SMALL_WEIGHT, shape), reach_of(actor)
    for own, boldness in zip(weights, np.geomspace(0.1, 1, count), strict=True):
        own[: len(reach)] = actor.folded(boldness * reach * rng.uniform(-1, 1, len(reach)), *frame)
    if given is not None:
        weights[0, : len(given)] = given
    status = np.zeros((count + 1, STATUS_SIZE))
    status[:, SHARE_MISSED], status[:, PACE] = FAILED, 1.0
    attempts = Attempts(
        Attempts.bare(weights).parameters,
        status,
        vectors=np.zeros((count + 1, len(VECTORS), size)),
        frames=np.tile(frame, (count + 1, 1, 1)),
        pairs=np.zeros((count, polishes * pair_count(size), 2, size)),
    )
    return Progress.of(attempts, frame)
