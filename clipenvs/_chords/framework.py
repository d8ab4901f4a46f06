"""What `clip_step` needs of an autodiff framework, beyond the functions that all have in common."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

Array: TypeAlias = Any  # the framework's own
Carried = Sequence[Array]


class Framework(Protocol):
    xp: Any  # the module with `where`, `minimum` and the like

    def flatten(self, tree: Any) -> tuple[list[tuple[str, Any]], Any]:
        """Each leaf with its path, and a structure that has `flatten_up_to` and `unflatten`."""

    def array(self, leaf: Any) -> Array | None:
        """The leaf as an array, if it can stand for one."""

    def is_float(self, array: Array) -> bool: ...

    def cast(self, array: Array, dtype: Any) -> Array: ...

    def held(self, array: Array) -> Array:
        """The same values, with no derivative."""

    def any_now(self, flags: Array) -> bool | None:
        """Whether any is true, or None where Python cannot know, as in code being compiled."""

    def slopes(self, function: Callable[[Array], Array], at: Array) -> Array:
        """The derivative of each element of the result by the same element of the argument."""

    def as_one_operation(self, function: Callable[[], Array]) -> Array:
        """`function()`, with the steps of its derivative hidden from a search for NaNs."""

    def repeat(self, turn: Callable[..., Carried], carried: Carried) -> Carried:
        """`carried = turn(*carried)`, for as long as any of the first array is true.

        It is only asked for where `any_now` has no answer.
        """
