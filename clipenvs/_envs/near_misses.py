"""The near-miss term of a rollout's gradient, written once for JAX and PyTorch.

A path that passes a boundary at a height of 0+ goes on and pays its cost-to-go G. At 0- it pays the
terminal cost Phi. So the gradient of the expected cost has a term -(Phi - G) K(h) dh, where h is
the closest approach and the kernel K estimates its density at 0. See docs/mathematics.md.

The agents need the same term in machine code, a lane at a time, so they have their own. A test
holds the two together.
"""

from collections.abc import Callable
from typing import Any

from .readings import Closest

_WIDTH, _SHRINKING = 2.0, -0.2  # the kernel is _WIDTH * episodes**_SHRINKING sizes wide
_LARGEST = 10.0  # size, in a height's usual changes in a step


def crossing_chances(xp: Any, held: Callable[[Any], Any], closest: Closest, live: Any) -> Any:
    """Zeros, with the derivative of the chance that each step is the one to hit each boundary.

    That is -K(h) dh at each episode's lowest local minimum of each height, and nothing elsewhere.
    All arrays have the shape (T, batch, boundaries), but `live`, whose last axis has length 1.
    """
    height, dips = held(closest.height), closest.dips > 0

    def of_the_next_step(flags: Any) -> Any:
        return xp.concatenate([flags[1:], xp.zeros_like(flags[:1])])

    is_minimum = (height > 0) & (dips | (of_the_next_step(closest.starts_falling) == 0))
    minima = xp.where(is_minimum, height, xp.finfo(height.dtype).max)
    is_lowest = is_minimum & (minima == xp.amin(minima, 0))
    is_lowest = is_lowest & (is_lowest.cumsum(0) == 1)
    lowest = xp.where(is_lowest, height, 0)

    ends_on_it = closest.ends_here.sum(0) > 0
    stride = ((closest.change**2).sum((0, 1)) / live.sum()) ** 0.5
    passes, approach = is_lowest.any(0) & ~ends_on_it, lowest.sum(0)
    spread = _mean(xp, (approach - _mean(xp, approach, passes)) ** 2, passes) ** 0.5
    size = xp.where(ends_on_it, stride, xp.clip(spread, stride, _LARGEST * stride))
    width = _WIDTH * height.shape[1] ** _SHRINKING * size

    is_near = is_lowest & (height < width)
    width = xp.where(is_near, width, 1)
    kernel = xp.where(is_near, (4 - 6 * lowest / width) / width, 0)  # unbiased to first order
    # Paths on both sides of a corner see it, so each counts for half.
    is_in_a_corner = ~dips & (closest.ends_here.sum(-1)[..., None] > 0)
    return -xp.where(is_in_a_corner, kernel / 2, kernel) * xp.where(
        is_near, closest.height - height, 0
    )


def _mean(xp: Any, values: Any, counts: Any) -> Any:
    """Over the first axis, of those values that count, or 0 if none does."""
    return xp.where(counts, values, 0).sum(0) / xp.clip(counts.sum(0), 1, None)
