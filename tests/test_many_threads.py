"""Threads that trace, compile, step and learn at once, in a process that has compiled nothing."""

import os
import subprocess
import sys

PROGRAM = """
import functools, gc, sys, threading
from concurrent.futures import ThreadPoolExecutor
import gymnasium as gym, numpy as np
import clipagents, clipenvs
from clipenvs._compiler.native import machine_code

machine_code._MOST_RECENT = 1  # so that code lives only while its user holds it
sys.setswitchinterval(1e-4)


def forget(model):  # as when two threads fill in a cached_property, and the second one wins
    for name in list(vars(model)):
        if isinstance(getattr(type(model), name, None), functools.cached_property):
            vars(model).pop(name, None)
    gc.collect()


def work(number, together=lambda: None):
    together()
    keywords = {"gravity": 9.0 + number % 2}
    envs, env = gym.make_vec("DurationCartPole-v0", 9, **keywords), gym.make("Lifeguard-v0")
    agent = clipagents.BPTT(gym.make("DurationCartPole-v0", **keywords), seed=number)
    agent.learn(2)
    together()
    forget(envs._model)
    envs.reset(seed=number), env.reset(seed=number)
    found = [agent.learn(3, callback=lambda _: forget(agent.env.unwrapped._model)).weights]
    for action in np.linspace(-1, 1, 12):
        found += [envs.step(np.full((9, 1), action))[0], envs.unwrapped.model_jacobians().f_x]
        found += [env.step([action])[0], env.unwrapped.model_jacobians().f_u]
    return np.concatenate(found, axis=None).tolist()


barrier = threading.Barrier(4, timeout=200)
with ThreadPoolExecutor(4) as pool:
    at_once = list(pool.map(lambda number: work(number, barrier.wait), range(4)))
print(at_once == [work(number) for number in range(4)])
"""


def test_they_get_what_one_thread_gets(tmp_path):
    environment = os.environ | {"CLIPENVS_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, "True\n"), done.stderr
