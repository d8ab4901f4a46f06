import importlib
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers.vector import RecordEpisodeStatistics, TransformReward

pytest.importorskip("stable_baselines3")

from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import clipagents
from clipenvs.sb3 import VecEnvAdapter, make_vec_env

LANDER, CARTPOLE = "VerticalLander-v0", "DurationCartPole-v0"
STARTS = [[1.0, -4.0, 30.0], [9.0, -4.0, 30.0], [90.0, 0.0, 30.0]]


def same_step(env_id=LANDER, **keywords):
    return gym.make_vec(env_id, 3, autoreset_mode="SameStep", **keywords)


def test_ppo_runs_on_the_id_alone():
    model = PPO("MlpPolicy", "clipenvs:DurationCartPole-v0")
    model.n_epochs = 1
    assert model.learn(1).num_timesteps == 2048
    assert len(model.ep_info_buffer) > 10


@pytest.mark.parametrize("learner", ["BPTT", "DHP"])
@pytest.mark.parametrize("is_native", [False, True])
def test_evaluate_policy_gives_our_agents_their_own_score(learner, is_native):
    agent = getattr(clipagents, learner)(LANDER, seed=0)
    makers = [lambda: Monitor(gym.make(LANDER))] * 3
    env = make_vec_env(LANDER, 3) if is_native else DummyVecEnv(makers)
    env.set_options([{"state": start} for start in STARTS])
    returns, _ = evaluate_policy(agent, env, n_eval_episodes=3, return_episode_rewards=True)
    costs = agent.evaluate(starts=STARTS)["cost"]
    np.testing.assert_allclose(sorted(-np.array(returns)), sorted(costs), rtol=1e-5)


@pytest.mark.parametrize("clip", [True, False])
def test_the_adapter_agrees_with_dummy_vec_env_through_endings_and_time_limits(clip):
    keywords = {"clip": clip, "max_episode_steps": 3}
    ours = VecEnvAdapter(same_step(**keywords))
    theirs = DummyVecEnv([lambda: gym.make(LANDER, **keywords)] * 3)
    for env in (ours, theirs):
        env.set_options([{"state": start} for start in STARTS])
    np.testing.assert_allclose(ours.reset(), theirs.reset())
    running, endings = {0, 1, 2}, []
    for actions in np.random.default_rng(0).uniform(-1, -0.5, (3, 3, 1)).astype(np.float32):
        obs, rewards, dones, infos = ours.step(actions)
        their_obs, their_rewards, their_dones, their_infos = theirs.step(actions)
        assert (rewards.dtype, dones.dtype) == (their_rewards.dtype, their_dones.dtype)
        for i in sorted(running):  # after an ending, the two draw different starts
            assert (rewards[i], dones[i]) == (pytest.approx(their_rewards[i]), their_dones[i])
            assert infos[i].keys() == their_infos[i].keys()
            for key, value in their_infos[i].items():
                assert infos[i][key] == pytest.approx(value), key
            if dones[i]:
                assert obs[i, 2] == pytest.approx(30 / 50)  # a new start, with a full tank
                running.remove(i)
                endings.append(infos[i]["TimeLimit.truncated"])
            else:
                np.testing.assert_allclose(obs[i], their_obs[i])
    assert endings == [False, False, True]  # the second lands on the last step allowed


def test_a_seed_decides_the_starts_once():
    first, second = (make_vec_env(CARTPOLE, 4, seed=7) for _ in range(2))
    obs = first.reset()
    np.testing.assert_array_equal(obs, second.reset())
    assert not np.array_equal(obs, first.reset())


def test_it_works_between_gymnasiums_wrappers_and_sb3s():
    inner = RecordEpisodeStatistics(TransformReward(same_step(), lambda reward: 2 * reward))
    env = VecNormalize(VecEnvAdapter(inner), norm_reward=False)
    env.set_options([{"state": start} for start in STARTS])
    env.reset()
    _, rewards, dones, infos = env.step(np.zeros((3, 1)))
    assert [rewards[0], infos[0]["episode"]["r"]] == pytest.approx([2 * -15.905625] * 2)
    assert dones.tolist() == ["episode" in info for info in infos] == [True, False, False]
    assert env.env_is_wrapped(TransformReward) == [True] * 3
    assert env.env_is_wrapped(Monitor, 0) == [False]


def test_attributes_and_methods_reach_the_native_env():
    env = make_vec_env(LANDER, 3, gamma=0.9)
    env.set_options([{"state": start} for start in STARTS])
    env.reset()
    assert env.get_attr("gamma", [0, 2]) == [0.9, 0.9]
    assert env.get_attr("state", 1)[0].tolist() == STARTS[1]
    env.step(np.zeros((3, 1)))
    assert env.env_method("model_jacobians")[0].fraction.tolist() == [0.25, 1, 1]
    with pytest.raises(ValueError, match="cannot single out"):
        env.env_method("model_jacobians", indices=0)


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (lambda: VecEnvAdapter(gym.make_vec(LANDER, 2)), ValueError, "autoreset_mode='SameStep'"),
        (lambda: VecEnvAdapter(gym.make(LANDER)), TypeError, "make_vec"),
        (lambda: make_vec_env("Pendulum-v1", 2), TypeError, "not a clipenvs System"),
        (lambda: make_vec_env(LANDER, 0), ValueError, "n_envs"),
        (lambda: make_vec_env(LANDER, seed=-1), ValueError, "seed"),
        (lambda: make_vec_env(LANDER, clipp=False), TypeError, "clipp"),
    ],
)
def test_bad_arguments_are_named(make, error, cause):
    with pytest.raises(error, match=cause):
        make()


def test_without_sb3_the_import_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    monkeypatch.delitem(sys.modules, "clipenvs.sb3")
    with pytest.raises(ModuleNotFoundError, match=r"pip install .*\[sb3\]"):
        importlib.import_module("clipenvs.sb3")


@pytest.mark.parametrize("name", ["dt", "gamma", "clip", "render_mode", "state"])
def test_an_attribute_that_would_change_nothing_is_refused(name):
    env = VecEnvAdapter(RecordEpisodeStatistics(same_step()))
    with pytest.raises(AttributeError, match=f"'{name}' would change nothing"):
        env.set_attr(name, 5)


def test_a_physical_keyword_takes_effect():
    env = make_vec_env(LANDER, 3, seed=0, scaled=False)
    before = env.reset()
    env.set_attr("gravity", 0.9)
    after, _, dones, _ = env.step(np.zeros((3, 1)))
    np.testing.assert_allclose((after - before)[~dones, 1], -0.9)
    assert env.get_attr("gravity") == [0.9] * 3


def test_the_generator_and_a_wrappers_attribute_can_be_set():
    env, starts = VecEnvAdapter(TransformReward(same_step(), lambda reward: reward)), []
    for _ in range(2):
        env.set_attr("np_random", np.random.default_rng(0))
        starts.append(env.reset())
    np.testing.assert_array_equal(*starts)
    env.set_attr("func", np.ones_like)
    assert env.step(np.zeros((3, 1)))[1].tolist() == [1, 1, 1]


def test_attributes_can_be_asked_for_before_a_reset_as_on_gymnasiums_cart_pole():
    for env in (make_vec_env(CARTPOLE, 2), DummyVecEnv([lambda: gym.make("CartPole-v1")] * 2)):
        assert (env.has_attr("state"), env.has_attr("nonsense")) == (True, False)
        assert env.get_attr("state") == [None, None]


def test_ppo_needs_no_pygame(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", None)
    model = PPO("MlpPolicy", "clipenvs:DurationCartPole-v0", n_steps=64, n_epochs=1)
    assert model.learn(64).num_timesteps == 64
