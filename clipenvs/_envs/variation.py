"""The parameters and the noise that a door to an autodiff framework adds to each step.

The whole model's observation ends with the parameters, and its action with a draw for each noisy
variable. So gradients reach them as they reach anything else.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._checks import Array
from .._dynamics.arguments import named
from .._dynamics.parameters import check_names, ranges_of
from .layers import model_layer
from .system_facts import SystemFacts


class Variation:
    """`given` holds the framework's own arrays, by name. Any env that is no System's has none."""

    def __init__(self, env: Any, given: Mapping[str, Any] | None) -> None:
        self._env, self.given = model_layer(env), named("parameters", given or {})
        is_system = isinstance(self._env, SystemFacts)
        self._parameters = self._env.system.parameters if is_system else {}
        self.noisy: list[int] = list(self._env.system._physics.noisy) if is_system else []
        self.names = list(self._parameters)
        for name in self.given.keys() - self._parameters.keys() if is_system else ():
            if self._env._keywords.can_vary(name):
                value = self._env._keywords.values[name]
                raise ValueError(
                    f"{name} is compiled into this env. To make it a parameter, give it a range: "
                    f"gym.make(..., {name}=({value}, {value}))"
                )
        check_names(self.given, self._parameters)

    def of_this_episode(self, batch: tuple[int, ...]) -> Array:
        """Shape (*batch, k), like the next. The columns that are given are to be replaced."""
        if not self.names:
            return np.empty((*batch, 0))
        return np.array(self._env._parameters_for(batch, self.given))

    def ranges(self) -> Array:
        """From which a rollout draws, for starts that were made without knowing the draws."""
        for name in self._env.system._tied_to_starts if self.names else ():
            if name not in self.given:
                raise ValueError(
                    f"the starts depend on parameter {name!r}, so a rollout cannot draw it afresh. "
                    "Take both from a vector env: obs from envs.reset(), and "
                    "parameters=envs.unwrapped.parameters"
                )
        return ranges_of(self._parameters)

    def columns(self, xp: Any, otherwise: Any, convert: Callable[[str, Any], Any]) -> Any:
        """A column for each parameter: the one given, converted, or else that of `otherwise`."""
        if not self.given:
            return otherwise
        columns = {name: otherwise[..., i] for i, name in enumerate(self.names)}
        for name, given in self.given.items():
            column = convert(f"parameter {name!r}", given)
            shape, batch = tuple(column.shape), tuple(otherwise.shape[:-1])
            if shape not in ((), batch):
                raise ValueError(
                    f"parameter {name!r} must have shape () or {batch}, got shape {shape}"
                )
            columns[name] = xp.broadcast_to(column, batch)
        return xp.stack(list(columns.values()), -1)

    def check_draws(self, shape: tuple[int, ...], of_obs: tuple[int, ...]) -> None:
        if shape != of_obs:
            raise ValueError(f"draws must have the shape of obs, {of_obs}, got shape {shape}")


def refuse_if_varied(source: Any) -> None:
    """For a `model_jacobians` of the user's own, which is asked only about other points."""
    if isinstance(source, SystemFacts) and source._model.is_varied:
        raise ValueError(
            f"{type(source).__name__} has a reset or model_jacobians of its own, through which "
            "its System's parameters and noise cannot be varied: use the System's plain env"
        )
