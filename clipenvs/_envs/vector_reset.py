"""Checks the arguments of a vector env's `reset`, before anything changes."""

from collections.abc import Sequence

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from .. import _checks as checks


def chosen_envs(mask: ArrayLike | None, count: int, is_reset: bool) -> NDArray[np.intp]:
    if mask is None:
        return np.arange(count)
    mask = np.asarray(mask)
    if mask.dtype != np.bool_ or mask.shape != (count,):
        raise ValueError(
            f"reset_mask must be a bool array of shape ({count},), "
            f"got {mask.dtype} of shape {mask.shape}"
        )
    if not (is_reset or mask.all()):
        raise ResetNeeded("reset every env once before using reset_mask")
    return np.flatnonzero(mask)


def seeds_by_env(seeds: Sequence[int | None], count: int) -> dict[int, int]:
    if len(seeds) != count:
        raise ValueError(f"a list of seeds needs {count} entries, got {len(seeds)}")
    return {
        env: checks.whole("each seed", each, at_least=0)
        for env, each in enumerate(seeds)
        if each is not None
    }
