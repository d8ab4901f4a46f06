"""The straight line between two trees of arrays, with a fraction of its own for each row."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .framework import Array, Framework

Leaves = Sequence[Array]


class _Line(NamedTuple):
    origin: Array
    change: Array | None  # None for integers, flags and keys, which change only at the step's end
    end: Array
    is_finite: Array | None


class Chord:
    """A row that starts on or past a boundary stays there, whatever `after` holds.

    Its points are lists of the leaves that have rows. The rest of the tree is the same all along.
    """

    def __init__(
        self, framework: Framework, before: Any, after: Any, heights: Callable[[Any], Array]
    ) -> None:
        if not callable(heights):
            raise TypeError(f"heights must be a function of the state, got {_described(heights)}")
        self.framework, self._heights = framework, heights
        named, self._structure = framework.flatten(before)
        try:
            self._all_leaves = self._structure.flatten_up_to(after)
        except ValueError as error:
            raise ValueError(f"before and after must have the same structure: {error}") from None
        pairs = {
            index: self._pair(path, first, last)
            for index, ((path, first), last) in enumerate(zip(named, self._all_leaves, strict=True))
            if first is not last or framework.array(first) is not None
        }
        if not any(framework.is_float(first) for first, _ in pairs.values()):
            raise TypeError("before and after must hold at least one floating-point array")

        self._indices = list(pairs)
        self.first_heights = self._checked(heights(self.tree([a for a, _ in pairs.values()])))
        self.has_ended = ~(self.first_heights > 0).all(-1)
        self._indices = [i for i in pairs if self._has_rows(*named[i], self._all_leaves[i])]
        self._lines = [self._line(*pairs[i]) for i in self._indices]
        self._warn_of_a_missing_axis()

    @property
    def end(self) -> Leaves:
        return [line.end for line in self._lines]

    def at(self, fraction: Array) -> Leaves:
        return [
            self.choose(fraction < 1, self._along(line, fraction), line.end) for line in self._lines
        ]

    def heights_at(self, fraction: float) -> Array:
        """At one fraction for all rows, which takes fewer operations than `at`."""
        point = [
            line.origin if line.change is None else line.origin + fraction * line.change
            for line in self._lines
        ]
        return self.heights(point if fraction < 1 else self.end)

    def stopped(self, is_short: Array, fraction: Array) -> Any:
        """The state after the step, which in some rows lasts for only this fraction."""
        return self.tree(
            [
                line.end
                if line.change is None
                else self.choose(is_short, self._along(line, fraction), line.end)
                for line in self._lines
            ]
        )

    def is_finite(self) -> Array:
        """Whether all of a row is."""
        found, batch = ~self.has_ended, self.has_ended.ndim
        for line in self._lines:
            if (flags := line.is_finite) is not None:
                found = found & flags[..., None].all(tuple(range(batch, flags.ndim + 1)))
        return found

    def heights(self, point: Leaves) -> Array:
        return self.framework.cast(self._heights(self.tree(point)), self.first_heights.dtype)

    def tree(self, point: Leaves) -> Any:
        leaves = list(self._all_leaves)
        for index, leaf in zip(self._indices, point, strict=True):
            leaves[index] = leaf
        return self._structure.unflatten(leaves)

    def choose(self, rows: Array, if_true: Array, if_false: Array) -> Array:
        return self.framework.xp.where(_spread(rows, if_true), if_true, if_false)

    def _along(self, line: _Line, fraction: Array) -> Array:
        if line.change is None:
            return line.origin
        share = self.framework.cast(_spread(fraction, line.change), line.change.dtype)
        return line.origin + share * line.change

    def _line(self, first: Array, last: Array) -> _Line:
        xp, last = self.framework.xp, self.choose(self.has_ended, first, last)
        if not self.framework.is_float(first):
            return _Line(first, None, last, None)
        is_finite = xp.isfinite(last - first)
        origin, change = xp.where(is_finite, first, last), xp.where(is_finite, last - first, 0)
        return _Line(origin, change, last, is_finite)

    def _pair(self, path: str, before: Any, after: Any) -> tuple[Array, Array]:
        first, last = self.framework.array(before), self.framework.array(after)
        if first is None or last is None:
            raise TypeError(
                f"before{path} and after{path} must be arrays of {self.framework.xp.__name__}, or "
                f"tuples, lists, dicts or registered trees of them, got {_described(before)} and "
                f"{_described(after)}"
            )
        are_floats = self.framework.is_float(first), self.framework.is_float(last)
        if first.shape != last.shape or are_floats[0] != are_floats[1]:
            raise ValueError(
                f"before{path} and after{path} must have the same shape and kind of number, got "
                f"{_described(first)} and {_described(last)}"
            )
        return first, last

    def _checked(self, given: Any) -> Array:
        framework, heights = self.framework, self.framework.array(given)
        if heights is None or not framework.is_float(heights):
            raise TypeError(
                "heights must return one floating-point array, above 0 while the episode runs, "
                f"with the boundaries stacked on its last axis, got {_described(given)}"
            )
        if not heights.ndim or not heights.shape[-1]:
            raise ValueError(
                f"heights must return shape (..., boundaries), got {_described(heights)}: for one "
                "boundary, add the axis with [..., None]"
            )
        is_coarse = heights.dtype.itemsize < 4
        return framework.held(
            framework.cast(heights, framework.xp.float32) if is_coarse else heights
        )

    def _has_rows(self, path: str, before: Any, after: Any) -> bool:
        batch, shape = tuple(self.has_ended.shape), tuple(getattr(before, "shape", ()))
        if shape[: len(batch)] != batch and before is not after:
            raise ValueError(
                f"heights returned shape {tuple(self.first_heights.shape)}, whose last axis lists "
                f"the boundaries, so the shape of before{path} must start with {batch}, got "
                f"{shape}: give each row its own, or leave it out of the state"
            )
        return shape[: len(batch)] == batch

    def _warn_of_a_missing_axis(self) -> None:
        """A batch with one height for each row reads just like one system of many particles."""
        shape, ends = tuple(self.first_heights.shape), self.end
        if (
            shape[-1] > 1
            and all(tuple(leaf.shape[: len(shape)]) == shape for leaf in ends)
            and any(leaf.ndim > len(shape) for leaf in ends)
        ):
            warnings.warn(
                f"heights returned shape {shape}, read as {shape[-1]} boundaries that each end the "
                "same episode. If they belong to separate episodes, add a last axis with "
                "[..., None]",
                stacklevel=5,
            )


def _spread(rows: Array, leaf: Array) -> Array:
    return rows.reshape((*rows.shape, *[1] * (leaf.ndim - rows.ndim)))


def _described(value: Any) -> str:
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        return f"{type(value).__name__} of {value.dtype} and shape {tuple(value.shape)}"
    return type(value).__name__
