"""One run of Stable-Baselines3's PPO on a stock env."""

import sys
from typing import Any

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from clipenvs._checks import Array

from .._runner.run import Json
from .scoring import Curve


class _Checkpoints(BaseCallback):
    """Scores the policy just after an update."""

    def __init__(self, curve: Curve, env: VecNormalize) -> None:
        super().__init__()
        self._curve, self._env, self._goes_on = curve, env, True

    def _act(self, obs: Array) -> Any:
        return self.model.predict(self._env.normalize_obs(obs), deterministic=True)[0]

    def _on_rollout_start(self) -> None:
        if self._curve.is_due(steps := self.model.num_timesteps):
            self._goes_on = self._curve.record(steps, 0, lambda: self._act)

    def _on_step(self) -> bool:
        return self._goes_on


def ppo(settings: Json, seed: int) -> Json:
    torch.distributions.Distribution.set_default_validate_args(False)  # slow, and changes nothing
    torch.set_num_threads(settings["threads"])
    torch.optim.Adam([torch.zeros(1)])  # its first use imports more, which no clock should count
    curve, keywords = Curve(settings), dict(settings["hyperparameters"])
    makers = [lambda: gymnasium.make(settings["env"])] * keywords.pop("n_envs")
    env = VecNormalize(DummyVecEnv(makers))
    model = PPO("MlpPolicy", env, seed=seed, device="cpu", **keywords)
    model.set_logger(Logger(None, []))  # its default makes a folder for each run
    model.learn(sys.maxsize, callback=_Checkpoints(curve, env))
    return curve.result()
