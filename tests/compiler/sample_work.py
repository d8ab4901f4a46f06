"""Work for every kind of compiled code. As a script, it reports on it to the file named."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from compiler.maths_cases import ARGUMENTS, FUNCTIONS, ulps_from_numpy

import clipagents
import clipenvs
from clipenvs._compiler.loops import routine
from clipenvs._compiler.native import machine_code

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
    loops, build = [], routine.module_of
    routine.module_of = lambda *arguments: loops.append(build(*arguments)) or loops[-1].clone()
    weights = learning()
    loop = max(loops, key=lambda module: len(str(module)))
    arguments = np.concatenate(list(ARGUMENTS.values()))
    report = {
        "packages": [clipenvs.__file__, clipagents.__file__],
        "cpu": machine_code.cpu(),
        "learning": weights,
        "stepping": stepping(),
        "ulps": {function: ulps_from_numpy(function, arguments) for function in FUNCTIONS},
        "loop_ir": str(loop),
        "loop_assembly": machine_code.target_machine().emit_assembly(loop),
    }
    Path(sys.argv[1]).write_text(json.dumps(report))
