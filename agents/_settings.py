"""A learner's settings once they are resolved, and the checks on them. A saved agent holds them."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np

from clipenvs import _checks as checks

from ._kernels.plan import Critic
from ._shape import Shape

LARGEST_BATCH = 2**22
MOST_UNITS = 1024
ATTEMPTS = (1, 2, 4, 8)  # each divides a block of lanes
LONGEST_WINDOW = 4096
MOST_REMEMBERED = 2**22  # steps


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Those that every learner has. `_arguments.py` says what each means."""

    history_names: ClassVar[tuple[str, ...]] = ("cost", "duration", "gradient_norm", "timesteps")
    # Of a search's critic: how bold its first hidden units are, or 0 for the paper's small weights.
    critic_boldness: ClassVar[float] = 0.0

    hidden: tuple[int, ...]
    batch_size: int
    learning_rate: float
    half_life: float | Literal["auto"] | None
    betas: tuple[float, float]
    weight_decay: float
    exploration: float
    near_misses: bool
    attempts: int = 1
    optimizer: str = "adam"
    # These two follow from the optimizer and the preset.
    is_plain: bool = False  # each iteration is the optimiser's step, and nothing more
    is_summed: bool = False  # over episodes, in place of their mean

    @property
    def critic_rate(self) -> float:
        return 0.0

    @property
    def needs_typical_cost(self) -> bool:
        return False

    def with_typical_cost(self, cost: float) -> Self:
        """With any setting filled in that depends on the untrained actor's mean absolute cost."""
        return self

    @property
    def narrows_to_starts(self) -> bool:
        """Whether the calibration is to be `narrowed`."""
        return False

    def critic(self, n: int, gamma: float) -> Critic:
        return Critic(Shape(n, 0))

    def constants(self) -> tuple[float, ...]:
        """What the rule finds in `Backward.constants`."""
        return ()

    def __post_init__(self) -> None:
        vars(self).update(self._checked())
        vars(self).update(near_misses=self.near_misses and not self.is_plain)
        if self.is_plain and self.attempts > 1:
            raise ValueError('several attempts need optimizer="adam", and no preset')

    def _checked(self) -> dict[str, Any]:
        checks.choice("optimizer", self.optimizer, ("adam", "sgd"))
        checks.choice("attempts", checks.whole("attempts", self.attempts), ATTEMPTS)
        checked: dict[str, Any] = {
            "hidden": _layer_sizes("hidden", self.hidden),
            "batch_size": checks.whole("batch_size", self.batch_size, at_most=LARGEST_BATCH),
            "attempts": int(self.attempts),
            "betas": _betas(self.betas),
            **self._numbers("learning_rate", "weight_decay", "exploration", at_least=0),
            **self._flags("near_misses", "is_summed", "is_plain"),
        }
        if self.half_life is not None and not is_word(self.half_life, "auto"):
            checked |= self._numbers("half_life", above=0)
        return checked

    def _numbers(self, *names: str, **limits: float) -> dict[str, float]:
        return {name: checks.number(name, getattr(self, name), **limits) for name in names}

    def _flags(self, *names: str) -> dict[str, bool]:
        return {name: checks.flag(name, getattr(self, name)) for name in names}

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


@dataclass(frozen=True, kw_only=True)
class CriticSettings(Settings):
    critic_hidden: tuple[int, ...]
    critic_learning_rate: float
    bootstrap: bool | None = None

    @property
    def critic_rate(self) -> float:
        return self.critic_learning_rate

    def critic(self, n: int, gamma: float) -> Critic:
        bootstrap = gamma < 1 if self.bootstrap is None else self.bootstrap
        return Critic(Shape(n, *self.critic_hidden, 1), 1.0, bootstrap)

    def _checked(self) -> dict[str, Any]:
        return super()._checked() | {
            "critic_hidden": _layer_sizes("critic_hidden", self.critic_hidden),
            **self._numbers("critic_learning_rate", at_least=0),
            **self._flags(*self._given("bootstrap")),
        }


@dataclass(frozen=True, kw_only=True)
class WindowSettings(CriticSettings):
    """Of a learner in short windows."""

    history_names = (*Settings.history_names, "return")

    window: int
    gradient_cap: float | Literal["auto"] | None
    gamma: float | None = None
    exploration_rate: float
    entropy: float
    critic_updates: int
    critic_batch_size: int
    memory: int
    lam: float
    target_rate: float
    exact_slopes: bool

    def _checked(self) -> dict[str, Any]:
        checked = super()._checked()
        if is_word(self.half_life, "auto"):
            raise ValueError('half_life must be a number of iterations or None here, got "auto"')
        if self.is_plain or self.optimizer != "adam" or self.attempts > 1:
            raise ValueError("learning in windows is one attempt, with Adam")
        checked["window"] = checks.whole("window", self.window, at_most=LONGEST_WINDOW)
        for name in ("critic_updates", "critic_batch_size", "memory"):
            checked[name] = checks.whole(name, getattr(self, name), at_most=2**16)
        if (steps := self.batch_size * self.window * self.memory) > MOST_REMEMBERED:
            raise ValueError(
                f"batch_size * window * memory may be {MOST_REMEMBERED:,} steps, got {steps:,}"
            )
        if not is_word(self.gradient_cap, "auto"):
            checked |= self._numbers(*self._given("gradient_cap"), above=0)
        return checked | {
            **self._numbers("exploration_rate", "entropy", at_least=0),
            **self._numbers("lam", "target_rate", at_least=0, at_most=1),
            **self._numbers(*self._given("gamma"), above=0, at_most=1),
            **self._flags("exact_slopes"),
        }


def is_word(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word


def _layer_sizes(name: str, sizes: Any) -> tuple[int, ...]:
    if not isinstance(sizes, list | tuple):
        raise TypeError(f"{name} must be a tuple of layer sizes such as (6, 6), got {sizes!r}")
    layers = tuple(checks.whole(f"each size in {name}", size) for size in sizes)
    if sum(layers) > MOST_UNITS:
        raise ValueError(f"{name} may have {MOST_UNITS} units in all, got {sum(layers)}")
    return layers


def _betas(pair: Any) -> tuple[float, ...]:
    betas = checks.shaped("betas", pair, (2,))
    if not np.all((betas >= 0) & (betas < 1)):
        raise ValueError(f"each of betas must be at least 0 and below 1, got {pair!r}")
    return tuple(betas.tolist())
