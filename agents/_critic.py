"""What DHP, HDP, GDHP and VGL share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from clipenvs._checks import Array

from ._agent import Agent
from ._kernels.plan import Critic
from ._settings import CriticSettings
from ._shape import Shape, with_products
from ._training.normalisation import Normalisation


@dataclass(frozen=True, kw_only=True)
class CostateCriticSettings(CriticSettings):
    """Of a critic that learns the gradient of the cost-to-go."""

    # Unless it is given, critic_scale is a share of the untrained actor's typical cost: in a
    # search, and with plain updates. It sets the size of the critic's steps, whose jitter the actor
    # takes for a gradient.
    scale_shares: ClassVar[tuple[float, float]] = (1 / 128, 1 / 64)
    critic_boldness = 2.0

    critic_scale: float | None = None

    @property
    def needs_typical_cost(self) -> bool:
        return self.critic_scale is None

    @property
    def narrows_to_starts(self) -> bool:
        return not self.is_plain

    def with_typical_cost(self, cost: float) -> Self:
        return replace(self, critic_scale=self.scale_shares[self.is_plain] * cost)

    def critic(self, n: int, gamma: float) -> Critic:
        return Critic(self.shape(n), self.critic_scale or 1.0, super().critic(n, gamma).bootstrap)

    def shape(self, n: int) -> Shape:
        return Shape(n, *self.critic_hidden, n)

    def estimate(self, weights: Array, obs: Array, normalisation: Normalisation) -> Array:
        """Before `critic_scale`."""
        outputs = self.shape(obs.shape[-1]).pre_activations(weights, normalisation.of(obs))
        return outputs / normalisation.std

    def _checked(self) -> dict[str, Any]:
        return super()._checked() | self._numbers(*self._given("critic_scale"), above=0)


@dataclass(frozen=True, kw_only=True)
class ValueCriticSettings(CostateCriticSettings):
    """Of a critic that learns the cost-to-go itself."""

    critic_boldness = 0.0  # the actor follows its gradient, which bold units make rough

    critic_products: bool = False

    def shape(self, n: int) -> Shape:
        return Shape(n + self.critic_products * n * (n + 1) // 2, *self.critic_hidden, 1)

    def estimate(self, weights: Array, obs: Array, normalisation: Normalisation) -> Array:
        inputs = normalisation.of(obs)
        inputs = with_products(inputs) if self.critic_products else inputs
        value: Array = self.shape(obs.shape[-1]).pre_activations(weights, inputs)[..., 0][()]
        return value

    def _checked(self) -> dict[str, Any]:
        return super()._checked() | self._flags("critic_products")


class CriticAgent(Agent):
    def critic(self, observation: ArrayLike) -> Array:
        setup, progress = self._core.setup, self._core.progress
        assert isinstance(setup.settings, CostateCriticSettings)
        if (scale := setup.settings.critic_scale) is None:
            raise RuntimeError("the critic has no scale yet: call learn() first")
        obs = setup.identity.checked(observation)
        weights = self._core.weights(progress)[setup.actor.weight_count :]
        return scale * setup.settings.estimate(weights, obs, progress.calibration)
