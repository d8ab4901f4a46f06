import gymnasium as gym
import numpy as np
import paper_oracle as oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from user_systems import whirlpool

import clipenvs
from clipagents import BPTT

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"


@pytest.fixture(scope="module")
def physical_env():
    """It has two actions, and neither range is centred on zero."""
    return clipenvs.ClippedEnv(whirlpool("euler"), scaled=False, max_episode_steps=12)


def episode(agent, env, start):
    obs, _ = env.reset(options={"state": start})
    rewards, duration, terminated, truncated = [], 0.0, False, False
    while not (terminated or truncated):
        obs, reward, terminated, truncated, info = env.step(agent.predict(obs)[0])
        rewards.append(reward)
        duration += info["fraction"]
    return -np.polynomial.polynomial.polyval(env.gamma, rewards), duration, terminated


@pytest.mark.parametrize("batch", [(), (1,), (5,), (2, 3), (0,)])
def test_predict_is_the_papers_network_on_each_observation_of_a_batch(batch):
    agent, obs = BPTT(LANDER, seed=0), np.random.default_rng(0).normal(size=(*batch, 3))
    actions, state = agent.predict(obs)
    assert (actions.shape, state) == ((*batch, 1), None)
    for index in np.ndindex(batch):
        assert_allclose(actions[index], oracle.network(agent.weights, obs[index], 1), rtol=1e-12)


def test_predict_takes_any_numbers_and_never_explores():
    agent = BPTT(LANDER, seed=0, exploration=0.5)
    expected, _ = agent.predict(np.array([1.0, -2.0, 3.0]))
    for obs in ([1, -2, 3], (1.0, -2.0, 3.0), np.float32([1, -2, 3])):
        assert_array_equal(agent.predict(obs, None, [True], deterministic=False)[0], expected)


def test_actions_span_the_action_space_and_never_leave_it(physical_env):
    actions, _ = BPTT(physical_env, seed=0).predict(
        np.random.default_rng(0).normal(0, 1e6, (99, 2))
    )
    assert_array_equal(actions.min(axis=0), physical_env.action_space.low)
    assert_array_equal(actions.max(axis=0), physical_env.action_space.high)


@pytest.mark.parametrize(
    ("obs", "cause"),
    [
        ([1, 2], r"shape \(\.\.\., 3\), got shape \(2,\)"),
        (np.ones((3, 1)), r"got shape \(3, 1\)"),
        (1.0, r"got shape \(\)"),
        ([[0, 0, 0], [0, np.nan, 0]], r"finite, got nan at index \[1, 1\]"),
        ([0, 0, np.inf], "finite, got inf"),
        ((np.zeros(3), {}), "array of numbers"),  # the whole result of reset
        (None, "array of numbers"),
    ],
)
def test_a_bad_observation_is_named(obs, cause):
    with pytest.raises(ValueError, match=f"^observation must .*{cause}"):
        BPTT(LANDER, seed=0).predict(obs)


@pytest.mark.parametrize("hidden", [(), (1,), (5, 2, 3)])
def test_evaluate_gives_what_stepping_the_env_with_predict_gives(physical_env, hidden):
    agent = BPTT(physical_env, seed=0, hidden=hidden, exploration=0.2, learning_rate=0.02).learn(3)
    starts = np.geomspace(0.005, 0.5, 11)[:, None] * [1, -0.3]
    costs, durations, ends = zip(*(episode(agent, physical_env, s) for s in starts), strict=True)
    assert set(ends) == {True, False}
    found = agent.evaluate(starts=starts)
    assert_allclose([found["cost"], found["duration"]], [costs, durations], rtol=1e-9)
    assert_array_equal(found["terminated"], ends, strict=True)


def test_evaluate_runs_on_another_env_when_given_one():
    agent = BPTT(CART_POLE, seed=0)
    clipped, whole_steps = agent.evaluate(), agent.evaluate(gym.make(CART_POLE, clip=False))
    assert (clipped["duration"] % 1 > 0).all()
    assert_array_equal(whole_steps["duration"], np.ceil(clipped["duration"]))


def test_its_seed_alone_decides_the_episodes_and_learning_is_not_disturbed():
    agent = BPTT(LANDER, seed=0, batch_size=7)
    costs = agent.evaluate(episodes=7)["cost"]
    assert costs.shape == (7,)
    assert_array_equal(agent.evaluate(episodes=7)["cost"], costs)
    assert not np.isin(agent.evaluate(episodes=7, seed=1)["cost"], costs).any()
    assert_equal(agent.learn(2).history, BPTT(LANDER, seed=0, batch_size=7).learn(2).history)
    assert agent.history["cost"][0] != pytest.approx(costs.mean())  # these starts are held out


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"episodes": 0}, "episodes must be"),
        ({"seed": -1}, "seed must be"),
        ({"starts": [[0, -1, 30]]}, "ground"),
        ({"env": CART_POLE}, "takes 3 observations"),
    ],
)
def test_a_bad_argument_of_evaluate_is_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        BPTT(LANDER, seed=0).evaluate(**keywords)


def test_an_env_that_observes_in_other_units_is_refused_even_after_a_save(tmp_path):
    scaled, physical = (
        gym.make("DurationCartPole-v0", max_force=1.0, scaled=scaled) for scaled in (True, False)
    )
    assert scaled.action_space == physical.action_space
    agent = BPTT(scaled, seed=0)
    agent.save(tmp_path / "agent.npz")
    with pytest.raises(ValueError, match="the same `scaled`"):
        agent.evaluate(physical)
    with pytest.raises(ValueError, match="the same `scaled`"):
        BPTT.load(tmp_path / "agent.npz", env=physical)


def test_an_env_with_another_action_range_is_refused():
    weak, strong = (gym.make("DurationCartPole-v0", max_force=f, scaled=False) for f in (1, 10))
    with pytest.raises(ValueError, match=r"acts from \[-1\.\] to \[1\.\].*Box\(-10\.0, 10\.0"):
        BPTT(weak).evaluate(strong)
