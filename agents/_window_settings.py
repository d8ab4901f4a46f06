"""The settings of an agent that learns in short windows, and the shapes that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipenvs import _checks as checks

from ._settings import Critic, Settings, layer_sizes
from ._training.carried import EPISODE_AGE, FIGURES, STEP_STATE, TALLIES, VALUE_SCALE, Carried
from ._training.frames import SPREAD
from ._training.job import HISTORY
from ._training.network import Shape
from ._training.optimiser import SQUARES

LONGEST_WINDOW = 4096
MOST_REMEMBERED = 2**22  # steps


@dataclass(frozen=True)
class WindowSettings(Settings):
    """docs/agents.md says what each means."""

    history_names = (*HISTORY, "return")

    window: int = 32
    gradient_cap: float | None = 4.0
    gamma: float | None = None
    exploration_rate: float = 0.005
    entropy: float = 0.02
    critic_hidden: tuple[int, ...] = (64, 64)
    critic_learning_rate: float = 0.0035
    critic_updates: int = 32
    critic_batch_size: int = 128
    memory: int = 24
    lam: float = 0.9
    target_rate: float = 0.3
    bootstrap: bool | None = None
    exact_slopes: bool = False

    @property
    def allows_rough_slopes(self) -> bool:
        return not self.exact_slopes

    @classmethod
    def keywords(cls) -> tuple[str, ...]:
        return tuple(name for name in super().keywords() if name not in ("attempts", "optimizer"))

    def critic(self, n: int, gamma: float) -> Critic:
        bootstrap = gamma < 1 if self.bootstrap is None else self.bootstrap
        return Critic(Shape(n, *self.critic_hidden, 1), 1.0, self.critic_learning_rate, bootstrap)

    def shapes(self, n: int, m: int, width: int) -> tuple[tuple[int, ...], ...]:
        """Of each array that is carried, where the model's state has `width` rows."""
        return (
            (self.batch_size, width),
            (self.batch_size, TALLIES),
            (self.memory * self.batch_size, self.window, STEP_STATE + 2 * n),
            (2, n),
            (self.critic(n, 1.0).shape.weight_count,),
            (3, m),
            (len(FIGURES),),
        )

    def carried(self, arrays: Mapping[str, Any], n: int, m: int) -> Carried:
        width = max(arrays["states"].size // self.batch_size, n)
        shapes = zip(Carried._fields, self.shapes(n, m, width), strict=True)
        carried = Carried(
            *(np.ascontiguousarray(checks.shaped(k, arrays[k], v)) for k, v in shapes)
        )
        if (carried.frame[SPREAD] <= 0).any() or (carried.noise[SQUARES] < 0).any():
            raise ValueError("a spread is not above 0")
        if (carried.tallies[:, EPISODE_AGE] < 0).any() or (carried.figures[VALUE_SCALE:] < 0).any():
            raise ValueError("an episode's age or a running size is negative")
        return carried

    def _checked(self) -> dict[str, Any]:
        checked = super()._checked()
        if self.adapts:
            raise ValueError('half_life must be a number of iterations or None here, got "auto"')
        if self.is_plain or self.attempts > 1:
            raise ValueError("learning in windows is one attempt, with Adam")
        checked["critic_hidden"] = layer_sizes("critic_hidden", self.critic_hidden)
        checked["window"] = checks.whole("window", self.window, at_most=LONGEST_WINDOW)
        for name in ("critic_updates", "critic_batch_size", "memory"):
            checked[name] = checks.whole(name, getattr(self, name), at_most=2**16)
        for name in ("exploration_rate", "entropy", "critic_learning_rate"):
            checked[name] = checks.number(name, getattr(self, name), at_least=0)
        for name in ("lam", "target_rate"):
            checked[name] = checks.number(name, getattr(self, name), at_least=0, at_most=1)
        if self.gradient_cap is not None:
            checked["gradient_cap"] = checks.number("gradient_cap", self.gradient_cap, above=0)
        checked["exact_slopes"] = checks.flag("exact_slopes", self.exact_slopes)
        if self.gamma is not None:
            checked["gamma"] = checks.number("gamma", self.gamma, above=0, at_most=1)
        if self.bootstrap is not None:
            checked["bootstrap"] = checks.flag("bootstrap", self.bootstrap)
        if (steps := self.batch_size * self.window * self.memory) > MOST_REMEMBERED:
            raise ValueError(
                f"batch_size * window * memory may be {MOST_REMEMBERED:,} steps, got {steps:,}"
            )
        return checked
