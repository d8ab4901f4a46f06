"""The envs and wrappers that an agent learns through, and those that it refuses."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs
from clipagents import BPTT, DHP, GDHP, HDP, SHAC, VGL

LANDER = "VerticalLander-v0"


class Bonus(gym.RewardWrapper):
    def reward(self, reward):
        return reward + 1


class TimeLimit(wrappers.TimeLimit):
    """It has the name and the base of a harmless wrapper."""

    def step(self, action):
        return super().step(-action)


class Labelled(gym.Wrapper):
    label = "mine"


class Counted(clipenvs.ClippedEnv):
    """Its own `model_jacobians` keeps an agent from using the compiled one."""

    rows = 0

    def model_jacobians(self, obs=None, action=None):
        self.rows += len(obs)
        return super().model_jacobians(obs, action)


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.TransformReward(env, lambda reward: 2 * reward),
        lambda env: wrappers.ClipReward(env, -1, 1),
        lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
        Bonus,
        lambda env: TimeLimit(env, 10),
    ],
)
def test_a_wrapper_that_may_change_the_problem_is_refused_wherever_an_env_is_given(wrap, tmp_path):
    env, agent = wrap(gym.make(LANDER)), DHP(LANDER, seed=0)
    agent.save(tmp_path / "agent.npz")
    for give in (DHP, agent.evaluate, lambda env: DHP.load(tmp_path / "agent.npz", env)):
        with pytest.raises(ValueError, match=rf"\b{type(env).__name__} may change"):
            give(Labelled(env))


@pytest.mark.parametrize(
    "wrap",
    [wrappers.RecordEpisodeStatistics, wrappers.ClipAction, Labelled, lambda env: env.unwrapped],
)
def test_a_wrapper_that_only_looks_on_changes_no_update(wrap):
    wrapped, plain = (BPTT(env, seed=0).learn(3) for env in (wrap(gym.make(LANDER)), LANDER))
    assert_array_equal(wrapped.weights, plain.weights)


@pytest.mark.parametrize(("inner", "outer"), [(3, 5), (5, 3)])
def test_the_shortest_time_limit_applies(inner, outer):
    env = wrappers.TimeLimit(gym.make(LANDER, max_episode_steps=inner), outer)
    assert BPTT(env, seed=0, starts=[[90, 0, 30]], attempts=1).learn(1).num_timesteps == 3


@pytest.mark.parametrize(
    ("make", "error", "advice"),
    [
        (lambda: "Pendulum-v1", TypeError, r"no model_jacobians.*clipenvs\.wrap"),
        (lambda: gym.make_vec(LANDER, 2), TypeError, "in place of a vector env pass a single one"),
        (lambda: None, TypeError, "a Gymnasium env or its id, got None"),
        (lambda: "VerticalLandr-v0", gym.error.NameNotFound, "VerticalLander"),
    ],
)
def test_what_cannot_be_learnt_through_is_refused_with_advice(make, error, advice):
    with pytest.raises(error, match=advice):
        BPTT(make())


@pytest.mark.parametrize("learner", [BPTT, DHP, HDP, GDHP, VGL])
def test_a_model_that_runs_in_python_gives_the_updates_of_the_compiled_one(learner):
    system = gym.make(LANDER).unwrapped.system
    envs = [kind(system, max_episode_steps=8) for kind in (Counted, clipenvs.ClippedEnv)]
    starts = np.linspace([3, -5, 30], [90, -3, 30], 11)  # some land, and some run out of time
    in_python, compiled = (
        learner(env, near_misses=False, seed=0, starts=starts, exploration=0.1) for env in envs
    )
    untrained = compiled.weights
    changes = [agent.learn(4).weights - untrained for agent in (in_python, compiled)]
    assert envs[0].rows >= compiled.num_timesteps
    assert changes[1].any()
    assert_allclose(*changes, rtol=1e-9, atol=1e-15)
    for name, figures in compiled.history.items():
        assert_allclose(in_python.history[name], figures, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("learner", [BPTT, HDP, SHAC])
@pytest.mark.parametrize("shape", [(2,), (4,), (1, 3), (84, 84, 3)])
def test_a_reset_that_does_not_fit_the_observation_space_is_refused(learner, shape):
    class Misfit(clipenvs.ClippedEnv):
        def reset(self, **keywords):
            return np.resize(super().reset(**keywords)[0], shape), {}

    env, trained = Misfit(gym.make(LANDER).unwrapped.system), learner(LANDER, seed=0)
    for call in (
        lambda: learner(env).learn(1),
        lambda: learner(env, starts=[[50, -3, 30]]),
        lambda: trained.evaluate(env),
        lambda: trained.trajectories(env),
    ):
        with pytest.raises(ValueError, match=r"observation from reset\(\).*\(3,\)"):
            call()
