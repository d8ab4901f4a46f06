"""One learner on one classic problem. Whoever learned, the env's own `step` gives the score."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium

import clipagents
from clipenvs._checks import Array

from .._runner.run import Json


def bptt(settings: Json, seed: int) -> Json:
    clipagents.BPTT(settings["env"], seed=seed).learn(1)  # compile off the clock
    started = time.process_time()
    agent = clipagents.BPTT(settings["env"], seed=seed).learn(settings["budget"])
    return _result(settings["env"], lambda obs: agent.predict(obs)[0], agent.num_timesteps, started)


def ppo(settings: Json, seed: int) -> Json:
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import VecNormalize

    from clipenvs.sb3 import make_vec_env

    torch.distributions.Distribution.set_default_validate_args(False)  # slow, and changes nothing
    keywords = dict(settings["hyperparameters"])
    raw = make_vec_env(settings["env"], keywords.pop("n_envs"), seed=seed)
    env = VecNormalize(raw, gamma=keywords["gamma"])  # the problems are in their sources' units
    model = PPO("MlpPolicy", env, seed=seed, device="cpu", **keywords)
    model.set_logger(Logger(None, []))  # its default makes a folder for each run
    started = time.process_time()
    model.learn(settings["budget"])

    def act(obs: Array) -> Any:
        return model.predict(env.normalize_obs(obs), deterministic=True)[0]

    return _result(settings["env"], act, model.num_timesteps, started)


def _result(env_id: str, act: Callable[[Array], Any], steps: int, started: float) -> Json:
    env: Any = gymnasium.make(env_id)
    (obs, _), cost, is_over = env.reset(seed=0), 0.0, False
    while not is_over:
        obs, reward, terminated, truncated, info = env.step(act(obs))
        cost, is_over = cost - reward, terminated or truncated
    names, goals = env.unwrapped.boundary_names, env.unwrapped.system.goal
    return {
        "cost": cost,
        "arrived": terminated and names[info["boundary"]] in goals,
        "steps": steps,
        "cpu_seconds": time.process_time() - started,
    }
