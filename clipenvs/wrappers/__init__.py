"""Wrappers that give someone else's env `model_jacobians`, and clipping."""

from ._clip_at_boundaries import ClipAtBoundaries
from ._finite_difference_model import FiniteDifferenceModel

__all__ = ["ClipAtBoundaries", "FiniteDifferenceModel"]
