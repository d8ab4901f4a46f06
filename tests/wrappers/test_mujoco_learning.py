"""Learners on wrapped MuJoCo envs, against whole episodes of the stock envs."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs
from clipagents import BPTT, SHAC

pytest.importorskip("mujoco")
MujocoEnv = pytest.importorskip("gymnasium.envs.mujoco").MujocoEnv


def play(env, agent, seed):
    """The observations and rewards of one episode."""
    (obs, _), seen, rewards, is_over = env.reset(seed=seed), [], [], False
    while not is_over:
        obs, reward, terminated, truncated, _ = env.step(agent.predict(obs)[0])
        seen.append(obs)
        rewards.append(reward)
        is_over = terminated or truncated
    return np.array(seen), np.array(rewards)


def cost_of(rewards):
    return -rewards @ 0.99 ** np.arange(len(rewards))


@pytest.mark.parametrize(
    ("id", "limit", "reaches"),
    [("Walker2d-v5", 10, "top speed"), ("Hopper-v5", 60, "a boundary"), ("Ant-v5", 12, "contact")],
)
def test_bptt_steps_down_the_gradient_of_what_the_env_pays(id, limit, reaches, monkeypatch):
    env, rng = clipenvs.wrap(gym.make(id, max_episode_steps=limit)), np.random.default_rng(1)
    reset = MujocoEnv.reset
    monkeypatch.setattr(MujocoEnv, "reset", lambda env, seed=None, options=None: reset(env, seed=0))
    settings = {"optimizer": "sgd", "learning_rate": 1e-3, "half_life": None, "batch_size": 1}
    weights = BPTT(env, seed=1, **settings).weights * (3 if reaches == "top speed" else 1)

    def episode(weights):
        return play(env, BPTT(env, warm_start=weights, **settings), seed=0)

    seen, rewards = episode(weights)
    assert {
        "top speed": (np.abs(seen[:-2]) == 10).any(),
        "a boundary": len(rewards) < limit,
        "contact": seen[:-1, 27:].any(),
    }[reaches]
    agent = BPTT(env, warm_start=weights, **settings).learn(1)
    assert agent.history["cost"][0] == pytest.approx(cost_of(rewards), rel=1e-9)
    gradient = (weights - agent.weights) / 1e-3
    for direction in rng.standard_normal((2, len(weights))):
        ahead, behind = (cost_of(episode(weights + h * direction)[1]) for h in (1e-8, -1e-8))
        assert_allclose(gradient @ direction, (ahead - behind) / 2e-8, rtol=1e-3)


def test_an_agent_is_judged_as_the_stock_env_would_pay_it_and_that_takes_no_probes():
    agent = BPTT(clipenvs.wrap(gym.make("Hopper-v5", reset_noise_scale=0), clip=False), seed=0)
    found = agent.evaluate(episodes=1)
    rewards = play(gym.make("Hopper-v5", reset_noise_scale=0), agent, seed=0)[1]
    assert (found["cost"][0], found["duration"][0]) == pytest.approx(
        (cost_of(rewards), len(rewards))
    )
    assert agent._core.problem.probes == 0


def test_a_step_takes_a_probe_for_each_input_and_one_more():
    agent = BPTT(clipenvs.wrap(gym.make("Swimmer-v5", 3)), optimizer="sgd", batch_size=2, seed=0)
    assert agent.learn(1)._core.problem.probes == 2 * 3 * (10 + 2 + 1)


def test_an_agent_that_reads_the_double_pendulums_state_takes_the_stock_observation_too():
    id = "InvertedDoublePendulum-v5"
    agent, stock = BPTT(clipenvs.wrap(id), seed=0), gym.make(id)
    obs, _ = stock.reset(seed=0)
    assert_allclose(agent.predict(obs)[0], agent.predict(stock.unwrapped.state_vector())[0])


def test_shac_learns_the_same_after_a_save_or_a_pickle_and_on_any_threads(tmp_path):
    def new(threads):
        return SHAC(clipenvs.wrap(gym.make("Hopper-v5", 20)), seed=0, window=8, threads=threads)

    whole, half = new(threads=1).learn(4), new(threads=2).learn(2)
    half.save(tmp_path / "half.npz")
    for resumed in (
        SHAC.load(tmp_path / "half.npz", env=half.env),
        pickle.loads(pickle.dumps(half)),
    ):
        assert_array_equal(
            resumed.learn(2).history["gradient_norm"], whole.history["gradient_norm"]
        )
    tasks = Path("/proc/self/task")
    if tasks.exists():
        before = len(list(tasks.iterdir()))
        half.learn(1)
        assert len(list(tasks.iterdir())) <= before


def test_rough_slopes_give_nearly_the_exact_gradient():
    def norm(exact_slopes):
        agent = SHAC(clipenvs.wrap(gym.make("Hopper-v5", 40)), seed=0, exact_slopes=exact_slopes)
        return agent.learn(1).history["gradient_norm"][0]

    assert 0 < abs(norm(False) / norm(True) - 1) < 0.05


def test_an_unstable_simulation_stops_a_learner_before_its_weights_move(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo logs its warnings to a file there
    env = clipenvs.wrap(gym.make("HalfCheetah-v5", 20))
    agent = BPTT(env, optimizer="sgd", batch_size=1, seed=0).learn(1)
    weights = agent.weights
    env.unwrapped.model.opt.timestep = 1.0
    with pytest.raises(ValueError, match="simulation is unstable"):
        agent.learn(1)
    assert_array_equal(agent.weights, weights)


def test_probing_many_steps_at_once_changes_no_gradient(monkeypatch):
    def norms():  # the window takes two lots of probes, holds falls, and leaves lanes spare
        agent = SHAC(clipenvs.wrap("Hopper-v5"), seed=0, window=40, batch_size=3)
        return agent.learn(3).history["gradient_norm"]

    together = norms()
    monkeypatch.setattr("clipenvs._interface.simulated._PROBED_AT_ONCE", 1)
    assert together.all()
    assert_array_equal(norms(), together)


def test_rough_slopes_hold_the_contact_forces_constant():
    def norm(weight, **settings):
        keywords = {"contact_cost_weight": weight, "include_cfrc_ext_in_observation": False}
        env = clipenvs.wrap(gym.make("Ant-v5", 10, **keywords))
        agent = SHAC(env, seed=0, window=10, batch_size=1, **settings)
        return agent.learn(1).history["gradient_norm"][0]

    assert norm(0.5) == norm(0) > 0
    assert norm(0.5, exact_slopes=True) != pytest.approx(norm(0, exact_slopes=True), rel=0.01)
