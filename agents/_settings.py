"""The settings that every learner has, and the checks on a user's."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal, NamedTuple

from clipenvs import _checks as checks

from ._training.job import HISTORY
from ._training.network import Shape

LARGEST_BATCH = 2**22
MOST_UNITS = 1024
SLOW_MODEL_BATCH = 4  # the default where the model is not compiled
ATTEMPTS = (1, 2, 4, 8)  # each divides a block of lanes

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"
PAPER = {"optimizer": "sgd", "half_life": None, "batch_size": 5, "is_as_released": True}


class Critic(NamedTuple):
    """What the training loop needs to know of one."""

    shape: Shape
    scale: float = 1.0
    learning_rate: float = 0.0
    bootstrap: bool = False


@dataclass(frozen=True)
class Settings:
    """docs/agents.md says what each means. A learner's own extend them, and a saved agent holds
    them all. Those named `is_` are not for users to set."""

    history_names: ClassVar[tuple[str, ...]] = HISTORY

    learning_rate: float
    half_life: float | Literal["auto"] | None
    hidden: tuple[int, ...] = (6, 6)
    batch_size: int = 32
    attempts: int = 1
    optimizer: str = "adam"
    betas: tuple[float, float] = (0.0, 0.9)
    weight_decay: float = 0.0
    exploration: float = 0.0
    is_summed: bool = False  # over trajectories, in place of their mean
    is_as_released: bool = False  # plain, and with the rounding of agents in format 1

    @classmethod
    def keywords(cls) -> tuple[str, ...]:
        return tuple(each.name for each in fields(cls) if not each.name.startswith("is_"))

    @property
    def allows_rough_slopes(self) -> bool:
        """Whether a model may give quicker slopes that are only near the true ones."""
        return False

    @property
    def is_plain(self) -> bool:
        """Whether each iteration is the optimiser's step on the gradient, and nothing more."""
        return self.optimizer == "sgd" or self.is_as_released

    @property
    def adapts(self) -> bool:
        return self.half_life == "auto"

    def critic(self, n: int, gamma: float) -> Critic:
        return Critic(Shape(n, 0))

    def constants(self) -> tuple[float, ...]:
        """What the rule finds in `Sweep.constants`."""
        return ()

    def carried(self, arrays: Mapping[str, Any], n: int, m: int) -> Any:
        """`Progress.carried`, checked, from a saved agent's arrays."""
        return ()

    def __post_init__(self) -> None:
        vars(self).update(self._checked())
        if self.is_plain and (self.adapts or self.attempts > 1):
            raise ValueError(
                'half_life="auto" and several attempts need optimizer="adam", and no preset'
            )

    def _checked(self) -> dict[str, Any]:
        checks.choice("optimizer", self.optimizer, ("adam", "sgd"))
        checks.choice("attempts", checks.whole("attempts", self.attempts), ATTEMPTS)
        checked: dict[str, Any] = {
            "hidden": layer_sizes("hidden", self.hidden),
            "batch_size": checks.whole("batch_size", self.batch_size, at_most=LARGEST_BATCH),
            "attempts": int(self.attempts),
            "betas": _betas(self.betas),
        }
        for name in ("learning_rate", "weight_decay", "exploration"):
            checked[name] = checks.number(name, getattr(self, name), at_least=0)
        for name in ("is_summed", "is_as_released"):
            checked[name] = checks.flag(name, getattr(self, name))
        if self.half_life is not None and not (isinstance(self.half_life, str) and self.adapts):
            checked["half_life"] = checks.number("half_life", self.half_life, above=0)
        return checked


def layer_sizes(name: str, sizes: Any) -> tuple[int, ...]:
    if not isinstance(sizes, list | tuple):
        raise TypeError(f"{name} must be a tuple of layer sizes such as (6, 6), got {sizes!r}")
    layers = tuple(checks.whole(f"each size in {name}", size) for size in sizes)
    if sum(layers) > MOST_UNITS:
        raise ValueError(f"{name} may have {MOST_UNITS} units in all, got {sum(layers)}")
    return layers


def _betas(pair: Any) -> tuple[float, ...]:
    betas = checks.shaped("betas", pair, (2,))
    if not ((betas >= 0) & (betas < 1)).all():
        raise ValueError(f"each of betas must be at least 0 and below 1, got {pair!r}")
    return tuple(betas.tolist())
