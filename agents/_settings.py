"""A learner's settings: the defaults, the paper's, and the checks on a user's."""

from dataclasses import dataclass
from typing import Any

from clipenvs import _checks as checks

LARGEST_BATCH = 2**22
MOST_UNITS = 1024
SLOW_MODEL_BATCH = 4  # the default where the model is not compiled


@dataclass(frozen=True)
class Settings:
    """docs/agents.md says what each means. A saved agent holds them all."""

    learning_rate: float
    half_life: float | None
    hidden: tuple[int, ...] = (6, 6)
    batch_size: int = 32
    optimizer: str = "adam"
    betas: tuple[float, float] = (0.0, 0.9)
    weight_decay: float = 0.0
    exploration: float = 0.0
    critic_hidden: tuple[int, ...] = (6, 6)
    critic_products: bool = False
    critic_learning_rate: float = 0.04
    critic_scale: float | None = None
    bootstrap: bool | None = None
    lam: float = 0.0
    gradient_weight: float = 0.0
    is_summed: bool = False  # over trajectories, in place of their mean

    def __post_init__(self) -> None:
        checks.choice("optimizer", self.optimizer, ("adam", "sgd"))
        checked: dict[str, Any] = {
            "batch_size": checks.whole("batch_size", self.batch_size, at_most=LARGEST_BATCH),
            "betas": _betas(self.betas),
            "critic_products": checks.flag("critic_products", self.critic_products),
            "lam": checks.number("lam", self.lam, at_least=0, at_most=1),
        }
        for name in ("hidden", "critic_hidden"):
            checked[name] = _layers(name, getattr(self, name))
        rates = ("learning_rate", "critic_learning_rate", "weight_decay")
        for name in (*rates, "exploration", "gradient_weight"):
            checked[name] = checks.number(name, getattr(self, name), at_least=0)
        for name in ("half_life", "critic_scale"):
            if getattr(self, name) is not None:
                checked[name] = checks.number(name, getattr(self, name), above=0)
        if self.bootstrap is not None:
            checked["bootstrap"] = checks.flag("bootstrap", self.bootstrap)
        vars(self).update(checked)


def _layers(name: str, sizes: Any) -> tuple[int, ...]:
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


_OPTIMISER = ("optimizer", "learning_rate", "half_life", "betas", "weight_decay")
_ACTOR = ("hidden", "batch_size", *_OPTIMISER, "exploration")
_CRITIC = (*_ACTOR, "critic_hidden", "critic_learning_rate", "critic_scale", "bootstrap")
KEYWORDS = {
    "BPTT": _ACTOR,
    "DHP": _CRITIC,
    "HDP": (*_CRITIC, "critic_products"),
    "GDHP": (*_CRITIC, "critic_products", "gradient_weight"),
    "VGL": (*_CRITIC, "lam"),
}

_FOR_CRITICS = {"learning_rate": 0.02, "half_life": 500.0, "weight_decay": 0.01}
DEFAULTS: dict[str, dict[str, Any]] = {
    "BPTT": {"learning_rate": 0.1, "half_life": 200.0, "betas": (0.9, 0.999)},
    "DHP": _FOR_CRITICS,
    "GDHP": _FOR_CRITICS | {"critic_products": True, "gradient_weight": 100.0},
    "VGL": _FOR_CRITICS | {"lam": 0.9},
    "HDP": {
        "learning_rate": 0.01,
        "half_life": 1000.0,
        "weight_decay": 0.02,
        "exploration": 0.2,
        "critic_products": True,
        "critic_learning_rate": 0.05,
    },
}
# Unless it is given, critic_scale is this share of the untrained actor's typical cost.
CRITIC_SHARE = {"DHP": 1 / 64, "GDHP": 1 / 16, "VGL": 1 / 64, "HDP": 1 / 32}

_LANDER, _CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"
_PAPER_COMMON = {"optimizer": "sgd", "half_life": None, "batch_size": 5, "bootstrap": False}
_PAPER: dict[tuple[str, str], dict[str, Any]] = {
    ("BPTT", _LANDER): {"learning_rate": 0.01},
    ("DHP", _LANDER): {"learning_rate": 1e-3, "critic_learning_rate": 1e-5, "critic_scale": 20},
    ("HDP", _LANDER): {
        "learning_rate": 1e-5,
        "critic_learning_rate": 1e-5,
        "critic_scale": 10,
        "exploration": 0.2,
        "is_summed": True,
    },
    ("BPTT", _CART_POLE): {"learning_rate": 0.1},
    ("DHP", _CART_POLE): {
        "learning_rate": 1e-4,
        "critic_learning_rate": 0.01,
        "critic_scale": 0.1,
        "is_summed": True,
    },
}


def preset_values(learner: str, preset: str | None, env_id: str | None) -> dict[str, Any]:
    checks.choice("preset", preset, (None, "paper"))
    if preset is None:
        return dict(DEFAULTS[learner])
    if env_id is None or (learner, env_id) not in _PAPER:
        covered = ", ".join(f"{name} on {env}" for name, env in _PAPER)
        raise ValueError(
            f"the paper has no settings for {learner} on {env_id or 'this env'}, only for "
            f"{covered}. Leave out preset to get the defaults"
        )
    return _PAPER_COMMON | _PAPER[learner, env_id]
