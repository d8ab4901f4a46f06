"""The gradient of the expected cost, against closed forms, quadrature and finite differences."""

import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import clipagents
import clipenvs
from clipagents import BPTT, DHP, SHAC

LEDGE, BOLD = "Ledge-v0", np.array([2.0, -3.0])  # a policy from which most episodes fall


def disc(x, p):
    return np.hypot(x[0] - 2, x[1]) - p["radius"]


def walk(rock=disc, **changes):
    """At unit speed to x = 4, in long steps. It pays only for meeting the rock."""
    stated = {
        "state": {"x": (-9, 9), "y": (-9, 9)},
        "action": {"heading": (-1, 1)},
        "parameters": {"radius": 1.0},
        "dynamics": lambda x, u: [np.cos(u[0]), np.sin(u[0])],
        "cost": lambda x, u: 0.0,
        "terminal_cost": {"rock": lambda x: 10.0},
        "boundaries": {"finish": lambda x: 4 - x[0], "rock": rock},
        "start": ([0, 0], [0, 2]),
        "dt": 0.7,
        "horizon": 20,
    }
    return clipenvs.ClippedEnv(clipenvs.System(**stated | changes))


def linear(env, **settings):
    """Its first weight is the bias, and the rest are gains on the observation."""
    return BPTT(env, seed=0, hidden=(), **settings)


def by_bias(env, weights, episodes=400_000, **settings):
    return linear(env, **settings).value_and_grad(weights, episodes=episodes)[1][0]


def difference_by_bias(env, weights, step, episodes):
    agent, costs = linear(env), []
    for change in (step, -step):
        agent.weights = weights + change * np.eye(len(weights))[0]
        costs.append(agent.evaluate(episodes=episodes, seed=1)["cost"].mean())
    return (costs[0] - costs[1]) / (2 * step)


def ledge_cost(weights, gamma):
    """The expectation by quadrature."""
    cells = np.arange(-1.5 + 0.0025, 2, 0.005)
    is_on = cells < 1
    x = np.append(cells[is_on], 0.0)[:, None]
    u = np.tanh(weights[0] + weights[1] * x)
    chances = np.exp(-0.5 * (cells - x - 0.1 * u) ** 2 / (0.1 * 0.3**2))
    chances /= chances.sum(axis=1, keepdims=True)
    fraction = np.where(is_on, 1, (1 - x) / np.maximum(cells - x, 1e-9))
    paid = fraction * 0.1 * (0.1 * u**2 - x) + ~is_on * 5 * gamma**fraction
    paid, value = (chances * paid).sum(axis=1), np.zeros(len(x))
    for _ in range(50):
        value = paid + gamma * chances[:, is_on] @ value[:-1]
    return value[-1]


@pytest.mark.parametrize("gamma", [1.0, 0.9])
def test_under_noise_the_term_turns_the_wrong_sign_into_the_true_gradient(gamma):
    env, nudges = gym.make(LEDGE, gamma=gamma), 1e-4 * np.eye(2)
    truth = [(ledge_cost(BOLD + h, gamma) - ledge_cost(BOLD - h, gamma)) / 2e-4 for h in nudges]
    cost, gradient = linear(env).value_and_grad(BOLD, episodes=100_000)
    plain_cost, plain = linear(env, near_misses=False).value_and_grad(BOLD, episodes=100_000)
    assert cost == plain_cost == pytest.approx(ledge_cost(BOLD, gamma), abs=0.04)
    assert_allclose(gradient, truth, rtol=0.1)
    assert (plain * truth < 0).all()


# From a height y and at a heading a, a path meets the disc if y cos(a) + 2 sin(a) < radius.
@pytest.mark.parametrize(
    ("changes", "density"),
    [({}, 1 / 2), ({"start": [0, 1], "parameters": {"radius": (0.2, 1.8)}}, 1 / 1.6)],
    ids=["a box of starts", "a parameter's range"],
)
def test_a_closest_approach_inside_a_step(changes, density):
    assert by_bias(walk(**changes), np.zeros(3)) == pytest.approx(-10 * 2 * density, rel=0.05)
    assert by_bias(walk(**changes), np.zeros(3), 100, near_misses=False) == 0


def test_the_corner_of_a_box_inside_a_step():
    """On its way down, a path meets the box if y + 2.5 tan(a) < 1."""
    env = walk(lambda x: np.maximum(abs(x[0] - 2) - 0.5, x[1] - 1))
    expected = -10 * 2.5 / np.cos(0.1) ** 2 / 2 * (1 - 0.1**2)
    assert by_bias(env, [np.arctanh(-0.1), 0, 0]) == pytest.approx(expected, rel=0.05)


def test_a_corner_of_two_boundaries():
    """The floor comes before the finish if y + 4 tan(a) < 0."""
    expected = -10 * 4 / np.cos(0.2) ** 2 / 2 * (1 - 0.2**2)
    found = by_bias(walk(lambda x: x[1]), [np.arctanh(-0.2), 0, 0])
    assert found == pytest.approx(expected, rel=0.05)


def test_a_curved_path_under_rk4_with_a_scaled_observation():
    """The path is y + (u - 1) x + x**2 / 2, which meets the floor if y < (1 - u)**2 / 2."""
    env = walk(
        lambda x: x[1], dynamics=lambda x, u: [1, u[0] - 1 + x[0]], integrator="rk4", scale=[7, 0.2]
    )
    assert by_bias(env, np.zeros(3)) == pytest.approx(-10 / 2, rel=0.05)


def test_an_end_time_is_a_boundary_with_a_corner():
    """The floor comes first if y + 3 sin(a) < 0."""
    env, expected = walk(lambda x: x[1], end_time=3.0), -10 * 3 * np.cos(0.2) / 2 * (1 - 0.2**2)
    assert by_bias(env, [np.arctanh(-0.2), 0, 0, 0]) == pytest.approx(expected, rel=0.05)


def test_a_large_system():
    """The heading is the mean of many states that stay at 0, plus the action."""

    def dynamics(x, u):
        heading = u[0] + np.mean(x[2:])
        return [np.cos(heading), np.sin(heading), *np.sin(x[2:] * x[1:-1])]

    state, zeros = {f"x{i}": (-9, 9) for i in range(26)}, [0] * 24
    env = walk(state=state, dynamics=dynamics, start=([0, 0, *zeros], [0, 2, *zeros]))
    assert env.system._physics.is_large
    assert by_bias(env, np.zeros(27), 200_000) == pytest.approx(-10, rel=0.05)


def test_a_surface_at_which_the_state_jumps():
    slide = {"slide": clipenvs.Jump(lambda x: 1 - x[0], lambda x: [-2.0])}
    ledge = gym.make(LEDGE).unwrapped.system
    env = clipenvs.ClippedEnv(
        dataclasses.replace(ledge, boundaries={}, terminal_cost=None, surfaces=slide, gamma=0.97)
    )
    truth = difference_by_bias(env, BOLD, 0.05, 100_000)
    assert by_bias(env, BOLD, 50_000) == pytest.approx(truth, rel=0.1)
    assert by_bias(env, BOLD, 1000, near_misses=False) * truth < 0


class Walker(gym.Env):
    """The same walk, but it sees a rock only at the ends of steps, such as x = 2.1 and 2.8."""

    observation_space = gym.spaces.Box(-9, 9, (2,), np.float64)
    action_space = gym.spaces.Box(-1, 1, (1,), np.float64)
    resets = itertools.count()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = np.array([0, next(self.resets) * 0.618034 % 1])  # evenly spread, so few will do
        return self.x, {}

    def step(self, action):
        self.x = self.x + 0.7 * np.array([1, action[0]])
        has_hit = bool(self.rock(self.x) <= 0)
        return self.x, -10.0 * has_hit, has_hit, False, {}

    @staticmethod
    def rock(x):
        return np.hypot(x[0] - 2.4, x[1]) - 0.5


def test_a_wrapped_env_ends_only_where_a_step_does():
    """It meets the rock if y + 2.1 u < 0.4. A path that cuts through between two steps goes on."""
    env = clipenvs.wrap(
        gym.wrappers.TimeLimit(Walker(), 4),
        get_state=lambda env: env.x,
        set_state=lambda env, x: setattr(env, "x", x),
        boundaries={"rock": Walker.rock},
        terminal_reward=-10.0,
        gamma=1.0,
    )
    assert by_bias(env, np.zeros(3), 400) == pytest.approx(-10 * 2.1, rel=0.1)


def test_a_mujoco_env(tmp_path):
    """A puck slides up to a line and back. It earns 1 for each step that it stays short of it."""
    pytest.importorskip("mujoco")
    (tmp_path / "puck.xml").write_text("""
        <mujoco><option timestep="0.1" gravity="-1 0 0"/><worldbody><body>
        <joint name="x" type="slide" axis="1 0 0"/><geom size="0.1" mass="1"/></body></worldbody>
        <actuator><motor joint="x" ctrlrange="-1 1"/></actuator></mujoco>""")
    env = clipenvs.from_mjcf(
        tmp_path / "puck.xml",
        reward=lambda x, u: 1.0,
        boundaries={"line": lambda x: 0.45 - x[0]},
        start=[0, 1],
        start_noise=0.2,
        frame_skip=5,
        max_episode_steps=3,
    )

    def cost(push):
        x, v = np.meshgrid(*[np.linspace(-0.2, 0.2, 150)] * 2)
        k = np.arange(0, 16, 5)[:, None, None]  # substeps of semi-implicit Euler
        heights = 0.45 - (x + 0.1 * k * (1 + v) + 0.005 * k * (k + 1) * (push - 1))
        before, after = heights[:-1], heights[1:]
        fraction = before / np.maximum(before - after.clip(max=0), 1e-9)
        is_live = np.minimum.accumulate(before) > 0
        return -(0.99 ** np.arange(3)) @ (is_live * fraction).mean(axis=(1, 2))

    truth = (cost(0.02) - cost(-0.02)) / 0.04
    assert by_bias(env, np.zeros(3), 800) == pytest.approx(truth, rel=0.25)
    assert by_bias(env, np.zeros(3), 100, near_misses=False) < 0.6 * truth


@pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")
def test_shacs_window_has_the_term():
    """Each window is one whole episode, and nothing else in it has a gradient."""
    env = walk(parameters={"radius": 0.5}, horizon=3)
    small = {"hidden": (), "critic_hidden": (2,), "batch_size": 8192, "window": 3}
    still = {"warm_start": np.zeros(3), "learning_rate": 0, "exploration": 0, "bootstrap": False}
    with_term, without = (
        3
        * SHAC(env, seed=0, near_misses=has_term, gradient_cap=None, **small, **still)
        .learn(3)
        .history["gradient_norm"][1:]
        .mean()
        for has_term in (True, False)
    )
    truth = np.linalg.norm(linear(env).value_and_grad(np.zeros(3), episodes=200_000)[1])
    assert with_term == pytest.approx(truth, rel=0.15)
    assert without == 0


@pytest.mark.filterwarnings("ignore::clipagents.StuckWarning")
def test_a_critic_learner_finds_a_way_past_the_rock_only_with_the_term():
    def hits(has_term):
        agent = DHP(walk(), seed=0, hidden=(), warm_start=np.zeros(3), near_misses=has_term)
        return agent.learn(300).evaluate(episodes=1000)["ended_on/rock"].mean()

    assert hits(True) < 0.05
    assert hits(False) > 0.2


@pytest.mark.parametrize(
    ("env_id", "clip", "settings"),
    [
        (LEDGE, False, {}),
        (LEDGE, True, {"optimizer": "sgd"}),
        ("DurationCartPole-v0", True, {"preset": "paper"}),
    ],
)
def test_plain_methods_never_have_the_term(env_id, clip, settings):
    def results(has_term):
        agent = BPTT(gym.make(env_id, clip=clip), seed=0, near_misses=has_term, **settings)
        return agent.learn(5).weights, agent.value_and_grad(episodes=500)

    assert_equal(results(True), results(False))


def test_given_starts_with_no_noise_keep_the_exact_gradient():
    starts = np.column_stack([np.zeros(200), np.linspace(0.5, 1.5, 200)])
    agent = linear(walk(), starts=starts, warm_start=np.zeros(3))
    assert not agent.value_and_grad(starts=starts)[1].any()
    with pytest.warns(clipagents.StuckWarning, match="the gradient is zero"):
        agent.learn(3)
    assert not by_bias(walk(start=[0, 1.001]), np.zeros(3), 100)


def test_evaluate_says_where_each_episode_ended():
    agent = linear(walk(), warm_start=np.zeros(3))
    scores = agent.evaluate(starts=[[0, 0.5], [0, 1.5], [-12, 2]])
    assert_array_equal(scores["ended_on/rock"], [True, False, False])
    assert_array_equal(scores["ended_on/finish"], [False, True, False])


def test_a_split_a_save_or_threads_in_the_middle_of_a_detour_change_nothing(tmp_path):
    def results(agent):
        return agent.weights, agent.history, agent.num_timesteps

    def falling(threads):
        settings = {"warm_start": [3, 0], "learning_rate": 0.001, "batch_size": 520}
        return linear(LEDGE, threads=threads, **settings)

    part = falling(threads=2).learn(170)
    assert part._core.progress.state.detour.parked is not None
    part.save(tmp_path / "agent.npz")
    whole = falling(threads=1).learn(260)
    assert whole._core.progress.state.detour.parked is None
    assert_equal(results(clipagents.load(tmp_path / "agent.npz").learn(90)), results(whole))
    assert_equal(results(part.learn(1).learn(89)), results(whole))


def test_default_bptt_learns_the_ledge_in_most_seeds():
    """About one in ten ends more than 5% above the optimum."""
    agents = (BPTT(LEDGE, seed=seed).learn(3000) for seed in range(3))
    costs = [agent.evaluate(episodes=20_000)["cost"].mean() for agent in agents]
    assert np.median(costs) == pytest.approx(clipenvs.optima()[LEDGE], rel=0.05)
