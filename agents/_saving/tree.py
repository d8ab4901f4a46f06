"""Training states, which are nested named tuples, as named arrays and numbers."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from clipenvs import _checks as checks

_ABOVE_ZERO, _NOT_NEGATIVE = (
    {"std", "cost_unit"},
    {"squares", "ages", "rate_factor", "target_std", "usual_norm"},
)
# The axis of each array whose length changes as learning goes on.
_FREE_AXES = {
    r".*\.(replay\.\w+|sizes|shares)": [0],
    r".*\.episodes\.states": [1],
    r".*\.multipliers\.\w+": [0, -1],  # a trainer replaces those that do not fit its env
}


def leaves(path: str, tree: Any) -> Iterator[tuple[str, Any]]:
    """Each array, number or None, by a path such as "state.attempts.0.weights"."""
    if not isinstance(tree, tuple):
        yield path, tree
        return
    for name, branch in zip(_names(tree), tree, strict=True):
        yield from leaves(f"{path}.{name}", branch)


def filled(
    path: str, template: Any, found: Mapping[str, Any], optional: Callable[[str], Any]
) -> Any:
    """A tree like `template`, with the leaves that were `found`, if they fit it.

    `optional(name)` is the template of a branch that is None in `template`, and may not be here.
    """
    name = path.rpartition(".")[2]
    if template is None:
        return None if found.get(path, 0) is None else filled(path, optional(name), found, optional)
    if isinstance(template, tuple):
        pairs = zip(_names(template), template, strict=True)
        branches = [filled(f"{path}.{k}", each, found, optional) for k, each in pairs]
        return getattr(type(template), "_make", tuple)(branches)
    if isinstance(template, int):
        return checks.whole(path, found[path], at_least=0, at_most=2**62)
    if isinstance(template, float):
        value: Any = checks.number(path, found[path])
    else:
        shape = list(template.shape)
        for pattern, axes in _FREE_AXES.items():
            is_free = re.fullmatch(pattern, path) and np.ndim(found[path]) == len(shape)
            for axis in axes if is_free else ():
                shape[axis] = np.shape(found[path])[axis]
        value = checks.shaped(path, found[path], tuple(shape)).copy()
    if name in _ABOVE_ZERO | _NOT_NEGATIVE and np.any(
        value <= 0 if name in _ABOVE_ZERO else value < 0
    ):
        raise ValueError(f"{path} is out of range")
    return value


def _names(tree: tuple[Any, ...]) -> Any:
    return getattr(tree, "_fields", range(len(tree)))
