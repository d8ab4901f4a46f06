"""What keeps a wrapped env whole under copies, assignments and threads."""

import copy
from functools import wraps
from typing import Any, Self, cast
from weakref import WeakKeyDictionary

import gymnasium

from .._checks import Array
from .._locks import Method, new_lock

# By model. They are kept apart from it, since a lock cannot be copied.
_locks: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


def in_turn(method: Method) -> Method:
    """Threads that call such methods of one env wait for each other."""

    @wraps(method)
    def waiting(self: Any, *arguments: Any, **keywords: Any) -> Any:
        model = self._model_layer
        with _locks.get(model) or _locks.setdefault(model, new_lock()):
            return method(self, *arguments, **keywords)

    return cast(Method, waiting)


class GuardedWrapper(gymnasium.Wrapper[Array, Any, Any, Any]):
    """What `FiniteDifferenceModel` and `ClipAtBoundaries` have in common."""

    _model_layer: Any  # the `FiniteDifferenceModel`

    def __setattr__(self, name: str, value: Any) -> None:
        """A wrapper would keep an attribute of its own, which the env never reads."""
        if "env" in vars(self) and name not in vars(self) and not hasattr(type(self), name):
            if name in getattr(vars(self._model_layer).get("_parameters"), "ranges", ()):
                self._model_layer._set_parameter(name, value)
                return
            if name[0] != "_" and hasattr(self.unwrapped, name):
                raise AttributeError(
                    f"{name} belongs to the env inside this wrapper: set env.unwrapped.{name}"
                )
        super().__setattr__(name, value)

    def set_wrapper_attr(self, name: str, value: Any, **options: Any) -> Any:
        """As Gymnasium's, but a parameter takes a value from now on, or a range from the next
        episode."""
        if name in self._model_layer._parameters.ranges or "/" in name:
            self._model_layer._set_parameter(name, value)
            return True
        return super().set_wrapper_attr(name, value, **options)

    def get_wrapper_attr(self, name: str) -> Any:
        """As Gymnasium's, but a parameter's name gives its value in this episode."""
        if name in self._model_layer._parameters.ranges:
            return self._model_layer.parameters[name]
        return super().get_wrapper_attr(name)

    def has_wrapper_attr(self, name: str) -> bool:
        """As Gymnasium's, but a parameter's name counts too."""
        return name in self._model_layer._parameters.ranges or super().has_wrapper_attr(name)

    def __copy__(self) -> Self:
        """Even a shallow copy has an episode of its own."""
        return copy.deepcopy(self)
