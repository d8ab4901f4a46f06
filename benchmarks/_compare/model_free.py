"""One run of a stock Stable-Baselines3 algorithm."""

from bisect import bisect_right
from typing import Any

import gymnasium
import numpy as np
import stable_baselines3
import torch
from gymnasium.wrappers.vector import TransformReward
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise

from clipenvs.sb3 import VecEnvAdapter

from .._runner.run import Json
from .discrete_actions import DiscreteActions
from .scoring import LearningCurve, checkpoints, score


def build(settings: Json, seed: int) -> BaseAlgorithm:
    """The untrained model. Hyperparameters that are not taken out here go to its constructor."""
    keywords = dict(settings["hyperparameters"])
    env: Any = gymnasium.make_vec(
        settings["env"], keywords.pop("n_envs"), clip=settings["clip"], autoreset_mode="SameStep"
    )
    gamma = env.gamma
    if scale := keywords.pop("reward_scale", None):
        env = TransformReward(env, lambda reward: scale * reward)
    if levels := keywords.pop("action_levels", None):
        env = DiscreteActions(env, levels)
    if sigma := keywords.pop("action_noise", None):
        zero = np.zeros(env.single_action_space.shape)
        keywords["action_noise"] = NormalActionNoise(zero, zero + sigma)
    # The last policy is the one that counts, so the rate falls to zero to let it settle.
    rate = keywords["learning_rate"]
    keywords["learning_rate"] = lambda remaining: rate * max(remaining, 0.0)
    policy = keywords["policy_kwargs"] = dict(keywords.get("policy_kwargs", {}))
    if "activation_fn" in policy:
        policy["activation_fn"] = getattr(torch.nn, policy["activation_fn"])
    algorithm = getattr(stable_baselines3, settings["learner"])
    model: BaseAlgorithm = algorithm(
        "MlpPolicy", VecEnvAdapter(env), gamma=gamma, seed=seed, device="cpu", **keywords
    )
    return model


class _Checkpoints(BaseCallback):
    """Scores the policy after the first update that follows each checkpoint."""

    def __init__(self, curve: LearningCurve, due: list[int]) -> None:
        super().__init__()
        self._curve, self._due, self._passed = curve, due, 0

    def _on_rollout_start(self) -> None:
        if (passed := bisect_right(self._due, self.model.num_timesteps)) > self._passed:
            self._passed = passed
            self._curve.record(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True


def train(settings: Json, seed: int) -> Json:
    model, scoring = build(settings, seed), settings["scoring"]

    def score_now() -> float:
        levels = settings["hyperparameters"].get("action_levels")
        return score(
            lambda obs: model.predict(obs, deterministic=True)[0], scoring, settings["env"], levels
        )

    curve = LearningCurve(score_now)
    curve.record(0)
    due = checkpoints(settings["budget"], scoring["checkpoints"])
    model.learn(settings["budget"], callback=_Checkpoints(curve, due))
    curve.record(model.num_timesteps)
    return curve.columns()
