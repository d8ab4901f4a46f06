"""Work for every kind of compiled code. As a script, it reports on it to the file named."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from compiler.maths_cases import ARGUMENTS, FUNCTIONS, ulps_from_numpy
from numba.core import event
from numba.core.registry import cpu_target

import clipagents
import clipenvs

CART_POLE = "DurationCartPole-v0"


def learning():
    agent = clipagents.BPTT(CART_POLE, seed=0, exploration=0.1, optimizer="sgd")
    return agent.learn(2).learn(1).weights.tolist()


def stepping():
    envs, numbers = gym.make_vec(CART_POLE, 11), []
    envs.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-0.5, 1, (20, 11, 1)):
        obs, reward, terminated, _, _ = envs.step(actions)
        jacobians = envs.unwrapped.model_jacobians()
        numbers += [obs, reward, terminated, jacobians.f_x, jacobians.r_u]
    return np.concatenate(numbers, axis=None).tolist()


if __name__ == "__main__":
    with event.install_recorder("numba:compile") as recorder:
        weights = learning()
    loop = recorder.buffer[0][1].data["dispatcher"]  # the others are the functions that it calls
    [signature] = loop.signatures
    arguments = np.concatenate(list(ARGUMENTS.values()))
    report = {
        "packages": [clipenvs.__file__, clipagents.__file__],
        "cache_folder": loop.stats.cache_path,
        "cpu": cpu_target.target_context.codegen().magic_tuple()[1:],
        "learning": weights,
        "stepping": stepping(),
        "ulps": {function: ulps_from_numpy(function, arguments) for function in FUNCTIONS},
        "loop_ir": loop.inspect_llvm(signature),
        "loop_assembly": loop.inspect_asm(signature),
    }
    Path(sys.argv[1]).write_text(json.dumps(report))
