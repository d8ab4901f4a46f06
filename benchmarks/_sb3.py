"""How every study builds and trains a stock Stable-Baselines3 algorithm."""

from collections.abc import Callable, Sequence
from typing import Any

import stable_baselines3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from clipenvs._checks import Array

from ._curve import LearningCurve, Policy
from ._runner.run import Json


def build(learner: str, env: VecEnv, seed: int, keywords: Json) -> BaseAlgorithm:
    torch.distributions.Distribution.set_default_validate_args(False)  # slow, and changes nothing
    algorithm = getattr(stable_baselines3, learner)
    model: BaseAlgorithm = algorithm("MlpPolicy", env, seed=seed, device="cpu", **keywords)
    model.set_logger(Logger(None, []))  # its default makes a folder for each run
    return model


def learning_curve(
    make: Callable[[], BaseAlgorithm],
    score: Callable[[Policy], float],
    due: Sequence[int],
    goal: float | None = None,
) -> Json:
    """Train for the last of the steps that are `due`, or to `goal`. The clocks cover `make`."""

    def act(obs: Array) -> Any:
        normaliser = model.get_vec_normalize_env()
        seen = obs if normaliser is None else normaliser.normalize_obs(obs)
        return model.predict(seen, deterministic=True)[0]

    torch.optim.Adam([torch.zeros(1)])  # its first use imports more, which no clock should count
    curve = LearningCurve(lambda: score(act), due, goal)
    model = make()
    model.learn(due[-1], callback=_AfterUpdates(curve))
    if not curve.is_over:
        curve.record(model.num_timesteps)
    return curve.columns()


class _AfterUpdates(BaseCallback):
    def __init__(self, curve: LearningCurve) -> None:
        super().__init__()
        self._curve = curve

    def _on_rollout_start(self) -> None:
        if self._curve.is_due(self.model.num_timesteps):
            self._curve.record(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return not self._curve.is_over
