"""SHAC on wrapped envs whose discount favours a poor policy, and on some where it does not."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import clipenvs
from clipagents import SHAC
from clipagents._training import lookahead

pytest.importorskip("mujoco")

STEPS, GAMMA = 80, 0.8
SMALL = {"hidden": (), "critic_hidden": (8,), "window": 8, "batch_size": 4}
RATES = {"learning_rate": 0.03, "critic_learning_rate": 0.02}
LAG = """
<mujoco><option timestep="1"/>
  <worldbody><body><joint name="unused"/><geom size="1"/></body></worldbody>
  <actuator><general joint="unused" ctrlrange="0 1" dyntype="filter" dynprm="20" gainprm="0"/>
  </actuator>
</mujoco>"""


pytestmark = pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")


def lagging(reward, steps=STEPS, lagged=0):
    """x[2] follows the action with a lag of 20 steps."""
    return clipenvs.from_mjcf(
        LAG,
        reward=reward,
        max_episode_steps=steps,
        gamma=GAMMA,
        start=[0, 0, lagged],
        start_noise=0,
    )


def restarts(agent):
    return agent._core.progress.state.restarts


def test_it_gives_up_a_quick_gain_that_its_discount_favours():
    """A unit of effort pays 1, and in the end does damage of 2.5. SHAC's first discount counts
    that as 0.83, and one four times as long as 1.64. Idling until the last few steps is best."""
    env = lagging(lambda x, u: u[0] - 2.5 * x[2])
    untrained = SHAC(env, seed=0).evaluate(episodes=1)["return"][0]
    told = SHAC(env, seed=0, gamma=GAMMA**0.5, **SMALL, **RATES).learn(110)
    assert restarts(told) == 0
    assert told.history["return"][-1] < 1.5 * untrained < 0
    free = SHAC(env, seed=0, **SMALL, **RATES).learn(200)
    assert_array_equal(free.history["return"][:100], told.history["return"][:100])
    assert free.evaluate(episodes=1)["return"][0] > 0.25 * untrained


def test_where_early_gains_are_all_there_are_it_comes_back_to_its_best_policy(
    monkeypatch, tmp_path
):
    monkeypatch.setattr(lookahead, "_FEWEST_ITERATIONS", 1)  # so an attempt has 8
    env = lagging(lambda x, u: x[2], steps=16, lagged=100)
    searching = 8 * (lookahead.MOST_RESTARTS + 1)
    full_effort = [3, 0, 0, 0]
    agent = SHAC(env, seed=0, warm_start=full_effort, **SMALL, learning_rate=1e-4)
    assert abs(agent.learn(searching - 3)._core.progress.state.actor[0]) < 0.1
    agent.save(tmp_path / "searching.npz")
    state = agent.learn(4)._core.progress.state
    assert state.restarts == lookahead.MOST_RESTARTS + 1
    assert state.actor == pytest.approx(full_effort, abs=0.1)
    assert restarts(agent.learn(20)) == state.restarts
    resumed = SHAC.load(tmp_path / "searching.npz", env=env).learn(24)
    assert_array_equal(resumed.history["gradient_norm"], agent.history["gradient_norm"])


@pytest.mark.parametrize(
    ("rewards", "returns", "is_myopic"),
    [
        ([5.0] + [0.0] * 79, [5.0] * 40, True),
        ([105.0] + [100.0] * 79, [8005.0] * 40, True),  # a bonus changes nothing
        ([0.1] * 80, [8.0] * 40, False),  # steady
        ([0.0] * 40 + [1.0] * 40, [40.0] * 40, False),  # slow to start
        ([5.0] + [0.0] * 79, np.linspace(-60, 5, 40), False),  # still learning
        ([5.0] + [0.0] * 78, [5.0] * 40, False),  # it ends on a boundary
    ],
)
def test_myopia_is_a_stalled_return_from_episodes_that_begin_better_than_they_go_on(
    rewards, returns, is_myopic
):
    episode = [-(GAMMA ** np.arange(len(rewards))) @ rewards, len(rewards), sum(rewards)]
    review = lookahead.Review(STEPS, 8, GAMMA)
    assert review.finds_myopia(np.array(returns), np.array([episode])) == is_myopic
