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

    hidden: tuple[int, ...] = (6, 6)
    batch_size: int = 32
    optimizer: str = "adam"
    learning_rate: float = 0.02
    half_life: float | None = 1000.0
    exploration: float = 0.0
    critic_hidden: tuple[int, ...] = (6, 6)
    critic_learning_rate: float = 0.02
    critic_scale: float | None = None
    bootstrap: bool | None = None
    lam: float = 0.0
    gradient_weight: float = 0.0
    is_summed: bool = False  # over trajectories, in place of their mean

    def __post_init__(self) -> None:
        checks.choice("optimizer", self.optimizer, ("adam", "sgd"))
        checked: dict[str, Any] = {
            "batch_size": checks.whole("batch_size", self.batch_size, at_most=LARGEST_BATCH),
            "lam": checks.number("lam", self.lam, at_least=0, at_most=1),
        }
        for name in ("hidden", "critic_hidden"):
            checked[name] = _layers(name, getattr(self, name))
        for name in ("learning_rate", "critic_learning_rate", "exploration", "gradient_weight"):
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


_ACTOR = ("hidden", "batch_size", "optimizer", "learning_rate", "half_life", "exploration")
_CRITIC = (*_ACTOR, "critic_hidden", "critic_learning_rate", "critic_scale", "bootstrap")
KEYWORDS = {
    "BPTT": _ACTOR,
    "DHP": _CRITIC,
    "HDP": _CRITIC,
    "GDHP": (*_CRITIC, "gradient_weight"),
    "VGL": (*_CRITIC, "lam"),
}

DEFAULTS: dict[str, dict[str, Any]] = {
    "BPTT": {"learning_rate": 0.1, "half_life": 200.0},
    "DHP": {"learning_rate": 0.005},
    "HDP": {"learning_rate": 0.002, "exploration": 0.2},
    "GDHP": {"learning_rate": 0.005, "gradient_weight": 1.0},
    "VGL": {"learning_rate": 0.01, "lam": 0.9},
}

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
