"""The history, callbacks and the progress bar."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from clipagents import BPTT

LANDER = "VerticalLander-v0"


@pytest.fixture
def agent():
    return BPTT(LANDER, seed=0)


def test_a_new_agent_has_an_empty_history(agent):
    assert_equal(
        agent.history, dict.fromkeys(["cost", "duration", "gradient_norm", "timesteps"], ())
    )
    assert (agent.iterations, agent.num_timesteps) == (0, 0)


def test_the_history_describes_each_batch_before_its_update():
    starts, rate = [[5, -4, 30], [60, 3, 6], [33, -7, 30]], 1e-3
    agent = BPTT(LANDER, seed=0, starts=starts, optimizer="sgd", learning_rate=rate, half_life=None)
    rows, steps = [], 0
    for _ in range(4):
        before, weights = agent.evaluate(starts=starts), agent.weights
        norm = np.linalg.norm(agent.learn(1).weights - weights) / rate
        steps += np.ceil(before["duration"]).sum()
        rows.append([before["cost"].mean(), before["duration"].mean(), norm, steps])
    columns = [agent.history[name] for name in ("cost", "duration", "gradient_norm", "timesteps")]
    assert_allclose(np.transpose(columns), rows, rtol=1e-10)
    assert (agent.iterations, agent.num_timesteps) == (4, steps)


def test_changing_the_history_the_weights_or_the_starts_leaves_the_agent_alone():
    starts = np.array([[5.0, -4, 30]])
    agent, untouched = (BPTT(LANDER, seed=0, starts=each) for each in (starts, starts.copy()))
    agent.learn(2)
    starts[:] = agent.weights[:] = agent.history["cost"][:] = 1
    assert_equal(agent.learn(2).history, untouched.learn(4).history)


def test_a_callback_sees_the_agent_after_each_iteration(agent):
    seen = []
    assert agent.learn(3, callback=lambda agent: seen.append(agent.weights)) is agent
    assert_array_equal(seen, [BPTT(LANDER, seed=0).learn(count).weights for count in (1, 2, 3)])


def test_callback_every_counts_from_the_agents_first_iteration(agent):
    seen = []
    for count in (25, 4, 82):
        agent.learn(count, callback=lambda agent: seen.append(agent.iterations), callback_every=20)
    assert (seen, agent.iterations) == ([20, 40, 60, 80, 100], 111)


@pytest.mark.parametrize("kind", [bool, np.bool_])
def test_a_callback_stops_learning_by_returning_false(agent, kind):
    agent.learn(50, callback=lambda agent: kind(agent.iterations < 7), callback_every=3)
    assert_equal(agent.history, BPTT(LANDER, seed=0).learn(9).history)


def test_an_error_in_a_callback_reaches_the_caller_and_learning_can_go_on(agent):
    with pytest.raises(ZeroDivisionError):
        agent.learn(50, callback=lambda agent: 1 / (agent.iterations - 4))
    assert_equal(agent.learn(2).history, BPTT(LANDER, seed=0).learn(6).history)


def test_a_callback_may_evaluate_and_save(agent, tmp_path):
    def checkpoint(agent):
        agent.evaluate(episodes=3)
        agent.save(tmp_path / "agent.npz")

    agent.learn(5, callback=checkpoint, callback_every=2)
    assert_equal(BPTT.load(tmp_path / "agent.npz").learn(1).history, agent.history)


def test_the_progress_bar_is_shown_only_when_asked_for_and_counts_this_call(agent, capsys):
    agent.learn(30)
    assert capsys.readouterr().out == ""
    agent.learn(20, progress_bar=True, callback=lambda agent: agent.iterations < 35)
    shown = capsys.readouterr().out
    for part in ("BPTT", " 25%", f"cost {agent.history['cost'][-1]:.4g}"):
        assert part in shown


def test_a_progress_bar_changes_no_result(agent):
    agent.learn(0, progress_bar=True).learn(5, progress_bar=True)
    assert_equal(agent.history, BPTT(LANDER, seed=0).learn(5).history)
