"""However a run is cut up, its results are those of an unbroken one, bit for bit."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from user_systems import disc

import clipagents
import clipenvs
from clipagents import BPTT, DHP, GDHP, HDP, VGL

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"
every_learner = pytest.mark.parametrize("learner", [BPTT, DHP, HDP, GDHP, VGL])
# Fresh starts are drawn about a thousand at a time, so 30 batches of 100 take several draws.
every_kind_of_run = pytest.mark.parametrize(
    "settings",
    [
        {"starts": [[5, -4, 30], [60, 3, 6], [33, -7, 30]], "exploration": 0.0},
        {"starts": [[5, -4, 30], [60, 3, 6], [33, -7, 30]], "exploration": 0.3},
        {"batch_size": 100, "exploration": 0.0},
        {"batch_size": 100, "exploration": 0.3},
    ],
    ids=["fixed", "fixed-exploring", "fresh", "fresh-exploring"],
)


def results(agent):
    return agent.weights, agent.history, agent.iterations, agent.num_timesteps


def reloaded(agent, folder, **keywords):
    agent.save(folder / "agent.npz")
    return clipagents.load(folder / "agent.npz", **keywords)


@every_learner
@every_kind_of_run
def test_learning_in_pieces_or_across_a_save_equals_an_unbroken_run(learner, settings, tmp_path):
    whole = learner(LANDER, seed=5, **settings).learn(30)
    first_part = learner(LANDER, seed=5, **settings).learn(13)
    resumed = reloaded(first_part, tmp_path)
    assert type(resumed) is learner
    assert not np.array_equal(resumed._core.weights(), whole._core.weights())
    assert_equal(results(resumed.learn(17)), results(whole))
    assert_equal(results(first_part.learn(1).learn(0).learn(16)), results(whole))


@every_learner
def test_an_agent_may_be_saved_before_it_has_learnt_and_without_a_seed(learner, tmp_path):
    agent = learner(LANDER)
    assert_equal(results(reloaded(agent, tmp_path).learn(3)), results(agent.learn(3)))


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "paper"},
        {"hidden": [], "critic_hidden": (3,), "optimizer": "sgd", "half_life": 2},
        {"learning_rate": np.float32(0.01), "batch_size": np.int64(3), "bootstrap": np.False_},
    ],
)
def test_the_settings_survive_a_save(settings, tmp_path):
    agent = DHP(CART_POLE, seed=np.int64(1), **settings).learn(2)
    assert_equal(results(reloaded(agent, tmp_path).learn(3)), results(agent.learn(3)))


def test_the_envs_keywords_and_time_limit_survive_a_save(tmp_path):
    env = gym.make(LANDER, max_episode_steps=7, clip=False, gamma=np.float64(0.9), scaled=False)
    agent = BPTT(env, seed=0).learn(2)
    assert_equal(results(reloaded(agent, tmp_path).learn(3)), results(agent.learn(3)))


def test_an_agent_of_an_unregistered_system_acts_alone_and_learns_given_its_env(tmp_path):
    env = clipenvs.ClippedEnv(disc())
    agent = BPTT(env, seed=0).learn(2)
    alone = reloaded(agent, tmp_path)
    assert_array_equal(alone.predict([0.1, 0.2])[0], agent.predict([0.1, 0.2])[0])
    with pytest.raises(ValueError, match=r"load\(path, env=\.\.\.\)"):
        alone.learn(1)
    assert_equal(results(reloaded(agent, tmp_path, env=env).learn(3)), results(agent.learn(3)))


def test_the_env_given_to_load_is_the_one_that_the_next_save_records(tmp_path):
    moved = reloaded(BPTT(LANDER, seed=0), tmp_path, env=gym.make(LANDER, gamma=0.5))
    assert reloaded(moved, tmp_path).env.unwrapped.gamma == 0.5


@pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")
def test_the_fullest_state_fits_in_a_file_and_carries_on(tmp_path):
    """Eight attempts, each with multipliers and with L-BFGS under way."""
    agent = BPTT("VanDerPol-v0", seed=0, hidden=(2,)).learn(130)
    resumed = reloaded(agent, tmp_path)
    with np.load(tmp_path / "agent.npz") as saved:
        for part in ("lbfgs.gradient", "multipliers.shifts"):
            assert sum(name.endswith(part) for name in saved) == 8
    assert_equal(results(resumed.learn(90)), results(agent.learn(90)))
