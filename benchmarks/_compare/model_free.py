"""One run of a stock Stable-Baselines3 algorithm."""

from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.wrappers.vector import TransformReward
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor

from clipenvs.sb3 import VecEnvAdapter

from .. import _sb3 as sb3
from .._curve import checkpoints
from .._runner.run import Json
from .discrete_actions import DiscreteActions
from .scoring import score


class _Gains(FlattenExtractor):
    """Multiplies each observation by a constant, ahead of every network."""

    def __init__(self, observation_space: gymnasium.Space[Any], gains: list[float]) -> None:
        super().__init__(observation_space)
        self._gains = torch.tensor(gains, dtype=torch.float32)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations * self._gains


class _NormalNoise(VectorizedActionNoise):
    """One draw for all the envs. SB3 draws for each in turn, which takes a fifth of a run."""

    def __init__(self, sigma: float, shape: tuple[int, ...]) -> None:
        self._draw = NormalActionNoise(np.zeros(shape), np.array(sigma))

    def __call__(self) -> Any:
        return self._draw()

    def reset(self, indices: Any = None) -> None:
        """The noise has no memory."""


def build(settings: Json, seed: int) -> BaseAlgorithm:
    """The untrained model. Hyperparameters that are not taken out here go to its constructor."""
    keywords = dict(settings["hyperparameters"])
    # The env discounts its last step, so it is told of any other gamma.
    for_env = {"gamma": keywords.pop("gamma")} if "gamma" in keywords else {}
    for_env |= {"clip": settings["clip"], "autoreset_mode": "SameStep"}
    env: Any = gymnasium.make_vec(settings["env"], keywords.pop("n_envs"), **for_env)
    gamma = env.gamma
    if scale := keywords.pop("reward_scale", None):
        env = TransformReward(env, lambda reward: scale * reward)
    if levels := keywords.pop("action_levels", None):
        env = DiscreteActions(env, levels)
    if sigma := keywords.pop("action_noise", None):
        keywords["action_noise"] = _NormalNoise(sigma, env.action_space.shape)
    # The last policy is the one that counts, so the rate falls to zero to let it settle.
    rate = keywords["learning_rate"]
    keywords["learning_rate"] = lambda remaining: rate * max(remaining, 0.0)
    policy = keywords["policy_kwargs"] = dict(keywords.get("policy_kwargs", {}))
    for name, module in {"activation_fn": torch.nn, "optimizer_class": torch.optim}.items():
        if name in policy:
            policy[name] = getattr(module, policy[name])
    if gains := keywords.pop("observation_gains", None):
        policy |= {
            "features_extractor_class": _Gains,
            "features_extractor_kwargs": {"gains": gains},
        }
    return sb3.build(settings["learner"], VecEnvAdapter(env), seed, keywords | {"gamma": gamma})


def train(settings: Json, seed: int) -> Json:
    scoring, levels = settings["scoring"], settings["hyperparameters"].get("action_levels")
    return sb3.learning_curve(
        lambda: build(settings, seed),
        lambda policy: score(policy, scoring, settings["env"], levels),
        [0, *checkpoints(settings["budget"], scoring["checkpoints"])],
    )
