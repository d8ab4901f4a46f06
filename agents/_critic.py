"""What the learners with a critic share."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from clipenvs import _checks as checks
from clipenvs._checks import Array

from ._agent import Agent
from ._settings import Critic, Settings, layer_sizes
from ._training.network import Shape
from ._training.products import product_count, with_products

DEFAULTS = {"learning_rate": 0.02, "half_life": 500.0, "weight_decay": 0.01}


@dataclass(frozen=True)
class CriticSettings(Settings):
    """Of a critic that learns the gradient of the cost-to-go."""

    critic_hidden: tuple[int, ...] = (6, 6)
    critic_learning_rate: float = 0.04
    critic_scale: float | None = None
    bootstrap: bool | None = None

    def critic(self, n: int, gamma: float) -> Critic:
        bootstrap = gamma < 1 if self.bootstrap is None else self.bootstrap
        return Critic(self.shape(n), self.critic_scale or 1.0, self.critic_learning_rate, bootstrap)

    def shape(self, n: int) -> Shape:
        return Shape(n, *self.critic_hidden, n)

    def estimate(self, weights: Array, inputs: Array, spread: Array) -> Array:
        """Before `critic_scale`, from an observation in the frame of this spread."""
        return self.shape(len(spread)).output_drives(weights, inputs) / spread

    def _checked(self) -> dict[str, Any]:
        checked = super()._checked()
        checked["critic_hidden"] = layer_sizes("critic_hidden", self.critic_hidden)
        rate = "critic_learning_rate"
        checked[rate] = checks.number(rate, self.critic_learning_rate, at_least=0)
        if self.critic_scale is not None:
            checked["critic_scale"] = checks.number("critic_scale", self.critic_scale, above=0)
        if self.bootstrap is not None:
            checked["bootstrap"] = checks.flag("bootstrap", self.bootstrap)
        return checked


@dataclass(frozen=True)
class ValueCriticSettings(CriticSettings):
    """Of a critic that learns the cost-to-go itself."""

    critic_products: bool = False

    def shape(self, n: int) -> Shape:
        return Shape(n + self.critic_products * product_count(n), *self.critic_hidden, 1)

    def estimate(self, weights: Array, inputs: Array, spread: Array) -> Array:
        read = with_products(inputs) if self.critic_products else inputs
        value: Array = self.shape(len(spread)).output_drives(weights, read)[..., 0][()]
        return value

    def _checked(self) -> dict[str, Any]:
        products = checks.flag("critic_products", self.critic_products)
        return super()._checked() | {"critic_products": products}


class CriticAgent(Agent):
    # Unless it is given, critic_scale is this share of the untrained actor's typical cost.
    _critic_share: ClassVar[float]
    _framed_critic_share: ClassVar[float] = 1 / 16
    _settings: CriticSettings

    def critic(self, observation: ArrayLike) -> Array:
        scale = self._settings.critic_scale
        if scale is None:
            raise RuntimeError("the critic has no scale yet: call learn() first")
        centre, spread = self._progress.surveyed
        inputs = (self._checked(observation) - centre) / spread
        weights = self._policy[self._actor.weight_count :]
        return scale * self._settings.estimate(weights, inputs, spread)

    def _prepare(self) -> None:
        if self._settings.critic_scale is None:
            starts = self._new_trainer().starts_from(0)[0]
            costs = self._outcomes(self._problem, starts, self._settings.is_as_released)["cost"]
            share = self._critic_share if self._settings.is_plain else self._framed_critic_share
            scale = share * (float(np.abs(costs).mean()) or 1.0)
            self._settings = dataclasses.replace(self._settings, critic_scale=scale)
