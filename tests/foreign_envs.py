"""An ordinary Gymnasium env that knows nothing of clipenvs, and ways to wrap it."""

import warnings

import gymnasium as gym
import numpy as np

import clipenvs

KNOWN_IDS = [
    "MountainCarContinuous-v0",
    "Pendulum-v1",
    "InvertedPendulum-v5",
    "InvertedDoublePendulum-v5",
]


class Puck(gym.Env):
    """Moves by (speed, action) a step. It pays 1 a step, and nothing on passing x = 1."""

    observation_space = gym.spaces.Box(-9, 9, (2,), np.float64)
    action_space = gym.spaces.Box(-1, 1, (1,), np.float32)
    speed = 0.3

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = self.np_random.uniform(-0.2, 0.2, 2)
        return self.state.copy(), {}

    def move(self, action):
        self.state += [self.speed + 0.1 * action[0], 0.2 * action[0]]

    def pay(self, action, terminated):
        return 0.0 if terminated else 1.0

    def step(self, action):
        self.move(action)
        terminated = bool(self.state[0] >= 1)
        return self.state.copy(), self.pay(action, terminated), terminated, False, {}


def wrap_puck(env=None, **keywords):
    described = {
        "get_state": lambda env: env.state,
        "set_state": lambda env, x: setattr(env, "state", x),
        "boundaries": {"wall": lambda x: 1 - x[0]},
        "survival_reward": 1.0,
    }
    return clipenvs.wrap(Puck() if env is None else env, **described | keywords)


def wrap_quietly(env, **keywords):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*observation is not its state")
        return clipenvs.wrap(env, **keywords)
