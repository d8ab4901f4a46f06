import multiprocessing
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from clipagents import BPTT, DHP, GDHP, HDP, VGL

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
