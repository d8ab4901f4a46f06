"""A peer's time counts only if it computes what we do."""

import numpy as np
from numpy.typing import ArrayLike

_TOLERANCE = 1e-8  # of the largest entry. Float32 would miss it


def check_equal(what: str, theirs: ArrayLike, ours: ArrayLike) -> None:
    theirs, ours = np.asarray(theirs, np.float64), np.asarray(ours, np.float64)
    if theirs.shape != ours.shape:
        raise RuntimeError(f"{what} has shape {theirs.shape}, and ours has {ours.shape}")
    error, size = np.abs(theirs - ours).max(), np.abs(ours).max()
    if not error <= _TOLERANCE * size:
        raise RuntimeError(
            f"{what} differs from ours by {error:.3g}, where our largest entry is {size:.3g}, "
            "so the times would not be of the same work"
        )
