"""PPO's stored runs are found by this function's name."""

from .._runner.run import Json
from .runs import model_free


def ppo(settings: Json, seed: int) -> Json:
    return model_free("PPO", settings, seed)
