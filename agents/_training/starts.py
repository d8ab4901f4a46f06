"""Where each iteration's episodes start."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Problem

_STARTS_PER_PAGE = 1024


def start_schedule(
    problem: Problem, fixed: Array | None, batch: int, seed: int
) -> Callable[[int], Array]:
    """A function from an iteration to its starts.

    Fresh starts come in pages, each from a generator of its own, so that they depend on nothing but
    the seed and the iteration. So do the parameters and the noise of fixed ones.
    """
    length = max(_STARTS_PER_PAGE // batch, 1) if problem.is_compiled else 1

    @lru_cache(maxsize=1)
    def page(number: int) -> Array:
        rng = np.random.default_rng([seed, 1, number])
        if fixed is None:
            return problem.fresh_starts(rng, length * batch).reshape(length, batch, -1)
        return problem.redrawn(np.tile(fixed, (length, 1)), rng).reshape(length, batch, -1)

    return lambda iteration: page(iteration // length)[iteration % length]
