"""BPTT meets constraints as they are stated, and says so when it does not."""

import dataclasses
import warnings

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import clipagents
import clipenvs
from clipagents import BPTT, DHP, GDHP, HDP, SHAC, VGL, StuckWarning
from clipagents._kernels.engine import Engine
from clipagents._training.multipliers import Multipliers
from clipenvs import ChanceConstraint, EndConstraint, PathConstraint

pytestmark = pytest.mark.filterwarnings("error::clipagents.StuckWarning")
REST = {"at rest": EndConstraint(lambda x: x, equals=[1, 0], scale=1)}


def cart(constraints=REST, **changes):
    """The least effort from rest to rest, 1 m in 1 s, is 12, at a top speed of 1.5."""
    stated = {
        "state": {"x": (-9, 9), "v": (-9, 9)},
        "action": {"push": (-20, 20)},
        "dynamics": lambda x, u: [x[1], u[0]],
        "cost": lambda x, u: u[0] ** 2,
        "constraints": constraints,
        "start": [0, 0],
        "dt": 0.025,
        "end_time": 1,
        "integrator": "rk4",
    }
    return clipenvs.ClippedEnv(clipenvs.System(**stated | changes))


def limited(speed):
    return cart(REST | {"speed": PathConstraint(lambda x, u: x[1], upper=speed, scale=1)})


def replayed(env, agent):
    """The cost and the worst violations, as the env's own `step` gives them."""
    (obs, _), cost, worst, is_over = env.reset(seed=0), 0.0, {}, False
    while not is_over:
        obs, reward, is_over, _, info = env.step(agent.predict(obs)[0])
        cost -= reward
        worst = {k: max(worst.get(k, 0), v) for k, v in info["violations"].items()}
    return cost, worst


@pytest.mark.parametrize("speed", [9, 1.2])
def test_it_meets_the_closed_form_under_an_end_condition_and_a_path_limit(speed):
    """With a binding limit V, it speeds up and slows down for 1.5 (1 - 1 / V) s each."""
    least = 12 if speed > 1.5 else 16 / 9 * speed**3 / (speed - 1)
    env = limited(speed)
    agent = BPTT(env, seed=0).learn(800)
    (cost, worst), [path] = replayed(env, agent), agent.trajectories()
    assert cost == pytest.approx(least, rel=0.01)
    assert max(worst.values()) < 1e-3
    assert path.violations == pytest.approx(worst, abs=1e-9)
    assert agent.evaluate(episodes=1)["violation/speed"] == pytest.approx(worst["speed"], abs=1e-9)


def test_a_free_end_time_finds_the_bang_bang_minimum():
    env = cart(action={"push": (-1, 1)}, cost=lambda x, u: 1, end_time=(1, 4), dt=0.1)
    [path] = BPTT(env, seed=0).learn(600).trajectories()
    assert path.cost == pytest.approx(2, rel=0.005)
    assert path.times[-1] == pytest.approx(path.cost)


def test_an_episode_cannot_dodge_its_end_condition_by_ending_early():
    env = cart(boundaries={"wall": lambda x: x[0] + 0.01})
    [path] = BPTT(env, seed=0).learn(600).trajectories()
    assert (path.boundary, path.cost) == ("end_time", pytest.approx(12, rel=0.01))


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_the_penalty_has_the_gradient_of_finite_differences(integrator):
    """The limits bind in a clipped last step, under a discount, on a scaled observation."""
    constraints = {
        "power": PathConstraint(lambda x, u: [x[1] * u[0], x[0]], lower=-0.1, upper=0.4, scale=2),
        "slow": EndConstraint(lambda x: x[1], upper=0.5, scale=0.3),
    }
    own = {"boundaries": {"post": lambda x: 1 - x[0]}, "goal": "post", "end_time": None}
    env = cart(constraints, **own, horizon=99, gamma=0.98, scale=[3, 0.2], integrator=integrator)
    agent = BPTT(env, seed=0, hidden=(), attempts=1)
    setup, problem = agent._core.setup, agent._core.problem
    engine = Engine(setup.plan(problem, agent._core.progress.calibration), batch=1)
    multipliers = Multipliers.first(problem.limits, 1, 100.0, 1.0)
    multipliers._replace(shifts=multipliers.shifts + 0.1).hand_to(engine, problem.limits, 0)

    def merit(weights):
        outcomes = engine.evaluate(weights, problem.only_start())
        assert outcomes.penalty[0] > outcomes.cost[0] > 0
        return outcomes.cost[0] + outcomes.penalty[0]

    weights = np.array([0.2, -0.02, 0.1])
    gradient = engine.differentiate(weights, problem.only_start(), 0)[0, :3].copy()
    differences = [(merit(weights + h) - merit(weights - h)) / 2e-7 for h in 1e-7 * np.eye(3)]
    assert_allclose(gradient, differences, rtol=1e-6)


def test_one_policy_meets_them_from_starts_that_it_never_saw():
    rest = {"at rest": EndConstraint(lambda x: x, equals=[1, 0], scale=1, tolerance=0.01)}
    env = cart(rest, start=([-0.5, 0], [0.5, 0]), dt=0.1)
    starts = np.column_stack([np.linspace(-0.49, 0.49, 50), np.zeros(50)])
    score = BPTT(env, seed=0, batch_size=32).learn(1600).evaluate(starts=starts)
    least = 12 * (1 - starts[:, 0]) ** 2 / (1 - 0.1**2)  # with the push held over ten steps
    assert np.quantile(score["violation/at rest"], 0.9) < 0.01
    assert score["cost"].mean() == pytest.approx(least.mean(), rel=0.04)


def free_fall(**settings):
    ledge = gym.make("Ledge-v0").unwrapped.system
    safe = {"safe": ChanceConstraint("edge", upper=0.05)}
    system = dataclasses.replace(ledge, terminal_cost=None, constraints=safe)
    return BPTT(clipenvs.ClippedEnv(system), seed=0, **settings)


def test_a_limit_on_risk_is_met_and_is_used():
    score = free_fall().learn(1200).evaluate(episodes=20_000)
    assert 0.02 < score["ended_on/edge"].mean() < 0.06
    assert score["cost"].mean() < -2.518  # the best at a limit of 0.01
    assert_equal(score["violation/safe"], score["ended_on/edge"] * 1.0)


def test_a_path_limit_is_met_under_noise():
    wall = {"wall": PathConstraint(lambda x, u: x[0], upper=1, scale=1)}
    ledge = gym.make("Ledge-v0").unwrapped.system
    system = dataclasses.replace(ledge, terminal_cost=None, boundaries={}, constraints=wall)
    score = BPTT(clipenvs.ClippedEnv(system), seed=0).learn(1500).evaluate(episodes=5000)
    assert 0.005 < np.mean(score["violation/wall"] > 1e-3) < 0.08
    assert score["cost"].mean() < -2.4


def test_constraints_that_contradict_each_other_are_named_with_their_amounts():
    """At a speed of at most 0.5 it covers under 0.5 m."""
    with pytest.warns(StuckWarning, match=r"'at rest' is off by 0\.\d+.*'speed' is off by 0\.\d+"):
        agent = BPTT(limited(0.5), seed=0).learn(1500)
    assert np.isfinite([*agent.weights, *agent.history["cost"]]).all()


@pytest.mark.parametrize("make", [lambda: BPTT(limited(1.2), seed=1), free_fall])
def test_multipliers_are_saved_with_the_agent(make, tmp_path):
    warnings.simplefilter("ignore", StuckWarning)  # they are not met so soon
    part = make().learn(230)
    part.save(tmp_path / "agent.npz")
    resumed, whole = clipagents.load(tmp_path / "agent.npz", part.env).learn(120), make().learn(350)
    assert_equal((resumed.weights, resumed.history), (whole.weights, whole.history))


@pytest.mark.parametrize("learner", [DHP, HDP, GDHP, VGL, SHAC])
def test_other_learners_refuse_by_name(learner):
    with pytest.raises(ValueError, match=f"{learner.__name__} cannot meet.*'at rest'"):
        learner(cart())


def test_one_that_is_loaded_on_to_constraints_reports_them_and_refuses_to_learn(tmp_path):
    SHAC(cart({}), seed=0).save(tmp_path / "agent.npz")
    moved = clipagents.load(tmp_path / "agent.npz", cart())
    assert moved.evaluate(episodes=1)["violation/at rest"] > 0.01
    with pytest.raises(ValueError, match="cannot meet"):
        moved.learn(1)


def test_settings_that_would_ignore_them_are_refused():
    with pytest.raises(ValueError, match="BPTT with plain updates cannot meet"):
        BPTT(cart(), optimizer="sgd")
    with pytest.raises(ValueError, match=r"'safe' limits a risk.*near_misses=True"):
        free_fall(near_misses=False)


def test_a_mistake_is_described_as_the_user_made_it():
    with pytest.raises(TypeError, match=r"pass ClippedEnv\(system\)"):
        BPTT(cart().system)
    with pytest.raises(ValueError, match=r"\(count, 2\), got shape \(2,\)"):  # with no clock
        BPTT(cart(), starts=[0, 0])


def test_a_plot_draws_each_limit():
    panels = {each.get_title("left").split(":")[0]: each for each in BPTT(limited(1.2)).plot().axes}
    assert [1.2, 1.2] in [list(line.get_ydata()) for line in panels["speed"].lines]
    crosses = [line.get_ydata()[0] for line in panels["at rest"].lines if line.get_marker() == "x"]
    assert sorted(crosses) == [0, 1]


def test_an_attempt_that_has_saturated_into_ending_at_once_starts_again():
    """With a short least time, ending early is cheapest while the end condition is still soft.

    The load swings with a period of 2 pi. Full thrust for one period and full braking for another
    leave it at rest, so that is the quickest way to go (2 pi)**2.
    """
    crane = clipenvs.System(
        state={"x": (-99, 99), "v": (-20, 20), "sway": (-9, 9), "rate": (-9, 9)},
        action={"push": (-1, 1)},
        dynamics=lambda x, u: [x[1], u[0], x[3], -x[2] - u[0]],
        cost=lambda x, u: 1,
        constraints={"parked": clipenvs.EndConstraint(lambda x: x, equals=[4 * np.pi**2, 0, 0, 0])},
        end_time=(2, 25),
        start=[0, 0, 0, 0],
        dt=0.5,
        integrator="rk4",
    )
    for seed in range(3):
        [path] = BPTT(clipenvs.ClippedEnv(crane), seed=seed).learn(1000).trajectories()
        assert path.cost == pytest.approx(4 * np.pi, rel=0.01)
