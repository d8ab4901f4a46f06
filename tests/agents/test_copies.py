"""Copies share nothing, assignments are not ignored, and an env's own episode is left alone."""

import copy
import pickle

import gymnasium as gym
import joblib
import numpy as np
import pytest
from numpy.testing import assert_equal
from user_systems import cart

import clipagents
import clipenvs
from clipagents import BPTT, DHP, GDHP, HDP, SHAC, VGL

LANDER = "VerticalLander-v0"
pytestmark = pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")


class InPython(clipenvs.ClippedEnv):
    def model_jacobians(self, obs=None, action=None):
        return super().model_jacobians(obs, action)


def mujoco_env():
    pytest.importorskip("mujoco")
    return clipenvs.wrap(gym.make("InvertedPendulum-v5", max_episode_steps=10))


ENVS = {
    "compiled": lambda: gym.make(LANDER),
    "in Python": lambda: InPython(gym.make(LANDER).unwrapped.system, max_episode_steps=10),
    "wrapped": lambda: clipenvs.wrap(gym.make("MountainCarContinuous-v0", max_episode_steps=4)),
    "MuJoCo": mujoco_env,
}


def loaded(agent, folder):
    agent.save(folder / "agent.npz")
    return clipagents.load(folder / "agent.npz")


AGENTS = {
    "fixed starts": lambda _: BPTT(LANDER, seed=0, starts=[[50, -3, 30]]).learn(150),
    "plain": lambda _: DHP(LANDER, seed=0, preset="paper", starts=[[50, -3, 30]] * 5).learn(2),
    "unbegun": lambda _: HDP(LANDER, seed=0),
    "loaded": lambda folder: loaded(SHAC(LANDER, seed=0, window=4).learn(2), folder),
    **{
        name: lambda _, make=make: SHAC(make(), seed=0, window=4, critic_updates=1).learn(2)
        for name, make in ENVS.items()
    },
}


def mapped_from_a_file(agent, folder):
    joblib.dump(agent, folder / "agent.joblib")
    return joblib.load(folder / "agent.joblib", mmap_mode="r")


def through_read_only_buffers(agent, _):
    buffers = []
    pickled = pickle.dumps(agent, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[bytes(each) for each in buffers])


COPIERS = [
    lambda agent, _: copy.copy(agent),
    lambda agent, _: copy.deepcopy(agent),
    through_read_only_buffers,
    mapped_from_a_file,
]


def results(agent):
    noisy, _ = agent.predict(np.zeros(agent.env.observation_space.shape), deterministic=False)
    return agent.learn(2).weights, agent.history, agent.evaluate(episodes=2), noisy


@pytest.mark.parametrize("case", AGENTS)
def test_every_kind_of_copy_carries_on_as_the_agent_would_and_leaves_it_alone(case, tmp_path):
    agent = AGENTS[case](tmp_path)
    found = [results(copied(agent, tmp_path)) for copied in COPIERS]
    assert_equal(found, [results(agent)] * len(COPIERS))


@pytest.mark.parametrize("learner", [BPTT, DHP, HDP, GDHP, VGL, SHAC])
def test_assigning_a_setting_is_refused(learner):
    agent = learner(LANDER, seed=3)
    for name in ("learning_rate", "batch_size", "gamma", "seed", "threads", "starts"):
        with pytest.raises(AttributeError, match=f"assigning {name}.*warm_start=agent"):
            setattr(agent, name, 0.123)
    for name in ("env", "iterations", "num_timesteps", "history"):
        with pytest.raises(AttributeError, match=name):
            setattr(agent, name, 0)
    agent.label, agent.seed = "mine", 3
    assert (copy.copy(agent).label, agent.seed) == ("mine", 3)


def test_a_subclass_keeps_attributes_of_any_name(tmp_path):
    class Mine(BPTT):
        def __init__(self, learning_rate):
            self.learning_rate = learning_rate
            super().__init__(LANDER, seed=0, learning_rate=learning_rate)

    agent = Mine(0.01).learn(2)
    assert agent.learning_rate == 0.01
    agent.save(tmp_path / "agent.npz")
    assert type(Mine.load(tmp_path / "agent.npz")) is Mine
    assert_equal(agent.weights, BPTT(LANDER, seed=0, learning_rate=0.01).learn(2).weights)


@pytest.mark.parametrize("kind", ENVS)
@pytest.mark.parametrize("iterations", [0, 2])
def test_looking_at_an_agent_leaves_its_envs_episode_running(kind, iterations, tmp_path):
    def steps(look):
        env = ENVS[kind]()
        agent = BPTT(env, seed=0)
        agent = agent.learn(iterations) if iterations else agent
        obs, _ = env.reset(seed=1)
        look(agent, obs)
        return env.step(np.zeros(env.action_space.shape))[:4], env.reset()[0]

    def look(agent, obs):
        agent.predict(obs)
        agent.evaluate(episodes=2)
        agent.evaluate(
            agent.env, starts=[[50, -3, 30]] if kind == "in Python" else None, episodes=2
        )
        agent.value_and_grad(episodes=2)
        agent.trajectories()
        agent.save(tmp_path / "agent.npz")

    assert_equal(steps(look), steps(lambda *_: None))


def test_the_policy_does_not_depend_on_parameters_that_the_env_is_given_afterwards():
    def weights(iterations, mass):
        system = cart(dynamics=lambda x, u, p: [x[1], u[0] / p["mass"]], parameters={"mass": 1})
        agent = BPTT(clipenvs.ClippedEnv(system), seed=0, starts=[[0.5, 0]]).learn(iterations)
        agent.env.set_wrapper_attr("mass", mass)
        return agent.weights

    for iterations in (1, 5, 20):
        assert_equal(weights(iterations, 100), weights(iterations, 1))
