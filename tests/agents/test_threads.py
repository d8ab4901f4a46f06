import copy
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import clipenvs
from clipagents import BPTT, DHP, GDHP, HDP, SHAC, VGL

LANDER = "VerticalLander-v0"


def results(threads, learner=BPTT):
    """The batch is split three ways, and its last block of lanes is not full."""
    agent = learner(LANDER, seed=0, batch_size=803, exploration=0.1, threads=threads).learn(4)
    return agent.weights, agent.history, agent.evaluate(episodes=803)


@pytest.mark.parametrize("learner", [BPTT, DHP, HDP, GDHP, VGL])
def test_a_seed_gives_the_same_result_on_any_number_of_threads(learner):
    assert_equal([results(2, learner), results(5, learner)], [results(1, learner)] * 2)


def test_a_split_batch_makes_the_mean_of_its_parts_updates():
    def weights(starts):
        agent = BPTT(LANDER, seed=0, starts=starts, optimizer="sgd", threads=2)
        return agent.learn(1).weights

    starts = np.random.default_rng(0).uniform([1, -10, 30], [100, 10, 30], (803, 3))
    parts = [weights(part) for part in np.split(starts, 11)]
    assert_allclose(weights(starts), np.mean(parts, axis=0), rtol=1e-10)


@pytest.mark.parametrize(
    ("cores", "limit", "threads", "expected"),
    [(8, "1", None, 1), (8, "2", None, 2), (2, "", None, 2), (1, "8", None, 1), (8, "1", 2, 2)],
)
def test_it_keeps_to_the_cores_and_omp_num_threads_unless_told_otherwise(
    monkeypatch, cores, limit, threads, expected
):
    monkeypatch.setattr(joblib, "cpu_count", lambda: cores)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    others, seen = set(threading.enumerate()) - {threading.current_thread()}, set()
    agent = BPTT(LANDER, seed=0, batch_size=2048, threads=threads)
    agent.learn(2, callback=lambda agent: seen.update(threading.enumerate()))
    assert len(seen - others) == expected
    assert set(threading.enumerate()) - others == {threading.current_thread()}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_learns_on_threads_after_its_parent_has():
    expected, context = results(2), multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(results(2)))
    child.start()
    sender.close()
    try:
        assert receiver.poll(120), "the child hangs"
        assert_equal(receiver.recv(), expected)
    finally:
        child.kill()
        child.join()


class InPython(clipenvs.ClippedEnv):
    def model_jacobians(self, obs=None, action=None):
        return super().model_jacobians(obs, action)


every_kind_of_env = pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(LANDER),
        lambda: InPython(gym.make(LANDER).unwrapped.system, max_episode_steps=8),
        lambda: clipenvs.wrap(gym.make("MountainCarContinuous-v0", max_episode_steps=4)),
    ],
    ids=["compiled", "in Python", "wrapped"],
)


@pytest.fixture
def pool():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(2) as threads:
        yield threads
    sys.setswitchinterval(interval)


@every_kind_of_env
@pytest.mark.parametrize("learner", [BPTT, SHAC])
def test_other_threads_may_use_the_agent_and_its_env_while_it_learns(make, learner, pool, tmp_path):
    def trained(agent):
        return agent.learn(6).weights, agent.history

    settings = {"seed": 0} | ({"window": 4, "critic_updates": 1} if learner is SHAC else {})
    expected, env = trained(learner(make(), **settings)), make()
    watched = learner(env, **settings)
    runs = [pool.submit(trained, each) for each in (watched, learner(env, **settings))]
    while not all(run.done() for run in runs):
        watched.predict(np.zeros(env.observation_space.shape), deterministic=False)
        watched.value_and_grad(episodes=2)
        watched.save(tmp_path / "agent.npz")
    assert_equal([run.result() for run in runs], [expected] * 2)


def test_a_second_thread_may_not_change_an_agent_that_is_learning(pool):
    def meddle(agent):
        for change in (lambda: agent.learn(1), lambda: setattr(agent, "weights", agent.weights)):
            with pytest.raises(RuntimeError, match="learning in another thread"):
                pool.submit(change).result()
        assert pool.submit(copy.copy(agent).learn, 1).result().iterations == 2

    agent = BPTT(LANDER, seed=0).learn(1, callback=meddle)
    assert pool.submit(agent.learn, 1).result().iterations == 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:.*fork:RuntimeWarning")
@pytest.mark.parametrize("forker", ["the callback", "another thread"])
def test_a_child_forked_in_the_middle_of_learning_can_learn_on(forker, pool):
    def make():
        return BPTT(LANDER, seed=0, batch_size=803, threads=2)

    expected, agent, children = make().learn(3).weights, make(), []

    def fork():
        children.append(os.fork())
        if children == [0]:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            if forker == "another thread":
                try:
                    os._exit(not np.array_equal(agent.learn(2).weights, expected))
                finally:
                    os._exit(2)

    def callback(_):
        if not children:
            fork() if forker == "the callback" else pool.submit(fork).result()

    is_right = False
    try:
        is_right = np.array_equal(agent.learn(3, callback=callback).weights, expected)
    finally:
        if children == [0]:
            os._exit(not is_right)
    assert is_right
    assert os.waitpid(children[0], 0)[1] == 0
