"""SHAC as its users meet it. test_shac_rule.py checks what it computes."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import clipagents
import clipenvs
from clipagents import BPTT, SHAC, StuckWarning
from clipagents._evaluation import Evaluation

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"
SMALL = {"hidden": (4,), "critic_hidden": (4,), "window": 7, "memory": 3, "critic_updates": 2}


def results(agent):
    obs = np.full(agent.env.observation_space.shape, 0.1)
    return agent.weights, agent.critic(obs), agent.history, agent._core.progress.state


def reloaded(agent, folder, **keywords):
    agent.save(folder / "agent.npz")
    return clipagents.load(folder / "agent.npz", **keywords)


def drifting(**changes):
    """A point that is pushed along a line, and pays for its distance from 0."""
    stated = {
        "state": {"x": (-50, 50)},
        "action": {"push": (-1, 1)},
        "dynamics": lambda x, u: [u[0]],
        "cost": lambda x, u: x[0] ** 2,
        "start": ([-1], [1]),
        "dt": 0.1,
        "horizon": 20,
    }
    return clipenvs.ClippedEnv(clipenvs.System(**stated | changes))


def test_on_its_defaults_it_balances_the_pole_and_lands_nearly_as_well_as_bptt():
    starts = np.random.default_rng(0).uniform(-1, 1, (50, 4)) * [1, 0, 0.1, 0]
    pole = SHAC(CART_POLE, seed=100)
    assert pole.evaluate(starts=starts)["terminated"].all()

    def falls(agent):
        return agent.evaluate(starts=starts)["terminated"].any()

    assert not falls(pole.learn(200, callback=falls, callback_every=20))
    exact = BPTT(LANDER, seed=100).learn(500).evaluate()["cost"].mean()
    assert SHAC(LANDER, seed=100).learn(150).evaluate()["cost"].mean() < 1.15 * exact


@pytest.mark.parametrize(
    "settings", [{"batch_size": 100}, {"starts": [[5, -4, 30], [60, 3, 6], [33, -7, 30]]}]
)
def test_learning_in_pieces_or_across_a_save_equals_an_unbroken_run(settings, tmp_path):
    whole = SHAC(LANDER, seed=5, **SMALL, **settings).learn(30)
    part = SHAC(LANDER, seed=5, **SMALL, **settings)
    part = reloaded(part, tmp_path).learn(timesteps=int(whole.history["timesteps"][12]))
    assert part.iterations == 13
    part.predict([0.1, 0.1, 0.1], deterministic=False)
    assert_equal(results(reloaded(part, tmp_path).learn(17)), results(whole))
    assert_equal(results(copy.deepcopy(part).learn(17, callback=results)), results(whole))


def test_threads_change_nothing():
    one, three = (SHAC(LANDER, seed=0, batch_size=600, threads=k, **SMALL) for k in (1, 3))
    assert_equal(results(one.learn(3)), results(three.learn(3)))


def test_an_episodes_parameters_and_noise_last_from_window_to_window(tmp_path):
    random = {
        "parameters": {"wind": (-1, 1)},
        "dynamics": lambda x, u, p: [u[0] + p["wind"]],
        "noise": lambda x, u: [0.3],
    }
    env, frozen = drifting(**random), SMALL | {"learning_rate": 0, "exploration": 0}
    agent = SHAC(env, seed=0, **frozen)
    setup, problem = agent._core.setup, agent._core.problem
    starts = setup.trainer(problem, agent._core.progress.calibration).starts_at(0)
    in_one_piece = Evaluation(setup, problem, starts).scores(agent.weights)["cost"]
    assert_allclose(agent.learn(3).history["cost"][-1], in_one_piece.mean(), rtol=1e-12)
    # An env with no such rows has states of another size, so its episodes start afresh.
    assert reloaded(agent, tmp_path, env=drifting()).learn(2).iterations == 5


def test_it_keeps_its_best_policy_when_learning_then_spoils_it():
    teacher = BPTT(LANDER, seed=0).learn(200)
    agent = SHAC(LANDER, seed=0, warm_start=teacher, learning_rate=10)
    assert_array_equal(agent.weights, teacher.weights)
    agent.learn(12)
    assert not np.allclose(agent._core.progress.state.actor[:3], teacher.weights[:3])
    assert_array_equal(agent.weights, teacher.weights)


@pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")
def test_the_critic_learns_the_cost_to_go_whatever_its_size():
    for size in (1e-6, 1e6):
        env = drifting(cost=lambda x, u, size=size: size * (1 + x[0] ** 2), gamma=0.8)
        still = SMALL | {"learning_rate": 0, "exploration": 0, "critic_updates": 32, "memory": 24}
        agent = SHAC(env, seed=0, **still | {"critic_hidden": (16, 16)}).learn(200)
        x = np.array([-0.7, 0.0, 0.5])
        assert_allclose(agent.critic(x[:, None]), size * 0.1 * (1 + x**2) / (1 - 0.8), rtol=0.05)


def test_predict_samples_only_when_asked_and_with_the_noise_that_it_explores_with():
    agent, obs = SHAC(drifting(), seed=0, exploration=0.3), np.zeros((20_000, 1))
    assert not agent.predict(obs)[0].any()
    drives = np.arctanh(agent.predict(obs, deterministic=False)[0])
    assert_allclose([drives.mean(), drives.std()], [0, 0.3], atol=0.01)
    assert agent.predict(obs[0], deterministic=False)[0].shape == (1,)


def test_the_return_is_what_the_env_pays():
    env = gym.make(LANDER, gamma=0.9)
    agent = SHAC(env, seed=0, **SMALL).learn(5)
    obs, _ = env.reset(options={"state": [30, -2, 20]})
    rewards, has_ended = [], False
    while not has_ended:
        obs, reward, has_ended, _, _ = env.step(agent.predict(obs)[0])
        rewards.append(reward)
    score = agent.evaluate(starts=[[30, -2, 20]])
    assert_allclose(score["return"], sum(rewards), rtol=1e-5)
    assert_allclose(score["cost"], -(0.9 ** np.arange(len(rewards))) @ rewards, rtol=1e-5)


def test_a_cost_that_no_action_changes_is_reported():
    with pytest.warns(StuckWarning, match="SHAC is stuck: the gradient is zero"):
        SHAC(drifting(dynamics=lambda x, u: [0 * u[0]]), seed=0, **SMALL).learn(30)


def test_a_goal_that_it_never_reaches_is_reported_with_the_learner_that_seeks_one():
    with pytest.warns(StuckWarning, match=r"no episode ends on the goal.*use BPTT"):
        SHAC("Zermelo-v0", seed=0, **SMALL).learn(100)


@pytest.mark.filterwarnings("error::clipagents.StuckWarning")
def test_never_beating_the_untrained_actor_is_reported_once():
    agent = SHAC(drifting(), seed=0, learning_rate=0, **SMALL).learn(199)
    with pytest.warns(StuckWarning, match="after 200 iterations no policy has beaten the untr"):
        agent.learn(1)
    agent.learn(200)
    assert SHAC(drifting(), seed=0, **SMALL).learn(200).predict([0.5])[0] < 0


def test_an_episode_that_never_ends_is_an_error():
    endless = drifting(horizon=None, boundaries={"far": lambda x: 5 - x[0]})
    with pytest.raises(RuntimeError, match=r"did not end.*Give the System a horizon"):
        SHAC(endless, seed=0, **SMALL).learn(1)


def test_after_a_fault_the_agent_is_as_it_was_after_its_last_whole_iteration():
    def agent():
        env = drifting(cost=lambda x, u: np.sqrt(1.5 - x[0]), start=[0], horizon=200)
        return SHAC(env, seed=0, **SMALL)

    broken = agent()
    with pytest.raises(ValueError, match="NaN"):
        broken.learn(100)
    assert broken.iterations > 1
    assert_equal(results(broken), results(agent().learn(broken.iterations)))


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("window", 0, ValueError),
        ("window", 2.5, TypeError),
        ("memory", 2**15, ValueError),
        ("lam", 1.1, ValueError),
        ("gamma", 0, ValueError),
        ("gradient_cap", 0, ValueError),
        ("gradient_cap", "tight", TypeError),
        ("entropy", -1, ValueError),
        ("half_life", "auto", ValueError),
        ("attempts", 2, TypeError),
        ("optimizer", "sgd", TypeError),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value, error):
    with pytest.raises(error, match=name):
        SHAC(LANDER, **{name: value})


@pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")
@pytest.mark.parametrize(("growth", "is_chaotic"), [(4.0, True), (2.5, False)])
def test_it_leans_on_its_critic_only_where_the_dynamics_are_chaotic(growth, is_chaotic):
    """The logistic map has a stable fixed point at 2.5, and doubles an error each step at 4."""
    env = drifting(
        dynamics=lambda x, u: [(growth - 0.02 * (1 + u[0])) * x[0] * (1 - x[0]) - x[0]],
        start=([0.1], [0.9]),
        dt=1,
        horizon=64,
    )
    small = SMALL | {"window": 32}
    chosen, fixed = (SHAC(env, seed=0, **small, gradient_cap=cap).learn(18) for cap in ("auto", 4))
    assert_array_equal(chosen.history["gradient_norm"][:16], fixed.history["gradient_norm"][:16])
    ratio = chosen.history["gradient_norm"][16] / fixed.history["gradient_norm"][16]
    assert ratio < 0.5 if is_chaotic else ratio == 1
    assert chosen.num_timesteps - fixed.num_timesteps == (1 + is_chaotic) * 8 * 32
