"""A problem stated in its own units is solved with no setting given."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import clipagents
import clipenvs
from clipagents import BPTT, DHP, VGL

pytestmark = pytest.mark.filterwarnings("error::clipagents.StuckWarning")

DUBINS, LANDER = "DubinsCar-v0", "VerticalLander-v0"


def results(agent):
    return agent.weights, agent.history, agent.num_timesteps


def dubins_from_a_box():
    system = gym.make(DUBINS).unwrapped.system
    return clipenvs.ClippedEnv(dataclasses.replace(system, start=([-0.5] * 3, [0.5] * 3)))


def ferry(metre=1.0, origin=0.0):
    """The far bank is nearer than the port, and ends the episode at no cost."""
    return clipenvs.System(
        state=dict.fromkeys("xy", (origin - 99 * metre, origin + 99 * metre)),
        action={"heading": (0, 360)},
        dynamics=lambda x, u: metre * np.cos(np.radians(u[0] - np.array([0, 90]))),
        cost=lambda x, u: 1,
        boundaries={
            "bank": lambda x: 1 - (x[1] - origin) / metre,
            "port": lambda x: np.linalg.norm((x - origin) / metre - [4, -3]) - 0.5,
        },
        goal="port",
        start=[origin, origin],
        dt=0.25,
        horizon=40,
    )


@pytest.mark.parametrize(("env_id", "optimum"), list(clipenvs.optima().items())[:7])
def test_bptt_comes_within_a_percent_of_each_classics_optimum(env_id, optimum):
    def is_far(agent):
        [path] = agent.trajectories()
        excess = (path.cost - optimum) / abs(optimum)
        return path.boundary not in agent.env.unwrapped.system.goal or not -1e-4 < excess < 0.01

    assert not is_far(BPTT(env_id, seed=0).learn(5000, callback=is_far, callback_every=100))


@pytest.mark.parametrize(("metre", "origin"), [(1, 0), (1e5, 2e7), (1e-4, 1)])
def test_the_goal_is_found_in_any_units_although_a_miss_costs_less(metre, origin):
    [path] = BPTT(clipenvs.ClippedEnv(ferry(metre, origin)), seed=0).learn(300).trajectories()
    assert path.boundary == "port"
    assert path.cost == pytest.approx(4.5, rel=1e-4)


def test_a_critic_learner_finds_it_too():
    [path] = VGL(clipenvs.ClippedEnv(ferry(1e5, 2e7)), seed=0).learn(1000).trajectories()
    assert (path.boundary, path.cost) == ("port", pytest.approx(4.5, rel=0.01))


def test_more_learning_never_leaves_a_worse_policy_even_at_a_wild_rate():
    starts = [[30, -2, 30], [80, 3, 30]]
    agent = BPTT(LANDER, seed=0, starts=starts, attempts=1, learning_rate=0.5, half_life=None)
    costs = [agent.learn(10).evaluate(starts=starts)["cost"].mean() for _ in range(20)]
    assert (np.diff(costs) <= 1e-9).all()
    assert costs[-1] <= agent.history["cost"].min() + 1e-9 < agent.history["cost"][-20:].mean()


def test_an_attempt_that_meets_nan_does_not_stop_the_others():
    steep = clipenvs.System(
        state={"x": (-9, 9)},
        action={"u": (-1, 1)},
        dynamics=lambda x, u: u,
        cost=lambda x, u: x[0] - np.log(x[0]),
        start=[0.2],
        dt=0.1,
        horizon=30,
    )
    [path] = BPTT(clipenvs.ClippedEnv(steep), seed=0).learn(300).trajectories()
    assert path.states["x"][-2] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("make", [lambda: gym.make(DUBINS), dubins_from_a_box], ids=["one", "box"])
def test_a_search_does_not_depend_on_pieces_saves_or_questions(make, tmp_path):
    """It is long enough for attempts to go back, to be polished and to start again."""
    env = make()
    agent = BPTT(env, seed=1).learn(37, callback=lambda agent: agent.weights.any()).learn(170)
    agent.save(tmp_path / "agent.npz")
    resumed = clipagents.load(tmp_path / "agent.npz", env).learn(143)
    assert_equal(results(resumed), results(BPTT(env, seed=1).learn(350)))


def test_rival_attempts_do_not_depend_on_threads():
    one, two = (
        BPTT(dubins_from_a_box(), seed=0, batch_size=100, attempts=8, threads=threads).learn(3)
        for threads in (1, 2)
    )
    assert_equal(results(one), results(two))


def test_weights_are_on_the_envs_own_observation():
    agent = BPTT(clipenvs.ClippedEnv(ferry(1e5, 2e7)), seed=0, hidden=()).learn(20)
    obs = np.array([2.01e7, 1.98e7])
    turns = (agent.weights @ [1, *obs] - agent.predict(obs)[0][0]) / 2
    assert turns == pytest.approx(round(turns), abs=1e-9)


@pytest.mark.parametrize("settings", [{}, {"optimizer": "sgd"}, {"starts": [[30, -2, 30]]}])
@pytest.mark.parametrize("learner", [BPTT, DHP])
def test_a_warm_start_begins_with_the_other_agents_policy(learner, settings):
    source = BPTT(LANDER, seed=0, hidden=(4,)).learn(50)
    assert_array_equal(learner(LANDER, warm_start=source, **settings).weights, source.weights)
    given = learner(LANDER, warm_start=source.weights, hidden=(4,), **settings)
    assert_array_equal(given.weights, source.weights)


def test_a_warm_start_acts_alike_in_other_units():
    source, starts = BPTT(LANDER, seed=0).learn(50), [[30, -2, 30], [80, 3, 30]]
    system = dataclasses.replace(source.env.unwrapped.system, scale=[3, 0.01, 7])
    moved = BPTT(clipenvs.ClippedEnv(system), warm_start=source)
    assert_allclose(moved.evaluate(starts=starts)["cost"], source.evaluate(starts=starts)["cost"])


def test_a_warm_start_on_a_finer_step_is_ahead_of_a_cold_one():
    source, finer = BPTT(DUBINS, seed=0).learn(300), gym.make(DUBINS, dt=0.04)
    warm, cold = (BPTT(finer, seed=0, warm_start=each).learn(1) for each in (source, None))
    assert warm.trajectories()[0].cost < 3.73 < cold.trajectories()[0].cost


def test_a_warm_start_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="warm_start must have this agent's layers"):
        BPTT("DurationCartPole-v0", warm_start=BPTT(LANDER))
    with pytest.raises(ValueError, match=r"warm_start must have shape \(100,\)"):
        BPTT(LANDER, warm_start=np.zeros(3))
