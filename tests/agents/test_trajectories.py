"""Whole episodes and their plots show what the env's own `step` does."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import clipenvs
from clipagents import BPTT
from clipbench._cli import main

LANDER = "VerticalLander-v0"


@pytest.fixture(scope="module")
def agent():
    return BPTT(LANDER, seed=0).learn(100)


@pytest.mark.parametrize(
    "keywords", [{}, {"clip": False}, {"gamma": 0.9}, {"max_episode_steps": 3}]
)
def test_a_trajectory_is_what_step_gives_in_physical_units(agent, keywords):
    env, start = gym.make(LANDER, **keywords), [60, -3, 30]
    [path], system = agent.trajectories(env, starts=[start]), env.unwrapped.system
    obs, _ = env.reset(options={"state": start})
    states, actions, costs, times, is_over = [start], [], [], [0], False
    while not is_over:
        actions.append(agent.predict(obs)[0])
        obs, reward, terminated, truncated, info = env.step(actions[-1])
        states.append(env.unwrapped.state.copy())
        costs.append(-reward)
        times.append(times[-1] + system.dt * info["fraction"])
        is_over = terminated or truncated
    [(name, bounds)] = system.action.items()
    assert list(path.states) == list(system.state)
    assert_allclose(list(path.states.values()), np.transpose(states), atol=1e-9)
    assert_allclose(path.actions[name], np.interp(np.ravel(actions), [-1, 1], bounds), atol=1e-9)
    assert_allclose(path.costs, costs, atol=1e-9)
    assert_allclose(path.times, times)
    assert path.boundary == (env.unwrapped.boundary_names[info["boundary"]] if terminated else None)


def test_trajectories_are_the_episodes_that_evaluate_runs(agent):
    costs = [path.cost for path in agent.trajectories(episodes=11, seed=4)]
    assert_allclose(costs, agent.evaluate(episodes=11, seed=4)["cost"])


def test_a_plot_has_a_panel_for_each_name_and_the_learning_curve(agent):
    [path] = paths = agent.trajectories()
    (state, values), action = next(iter(path.states.items())), next(iter(path.actions))
    first, _, last = panels = agent.plot(trajectories=paths, names=[state, action]).axes
    assert [each.get_title("left") for each in panels[:2]] == [state, action]
    assert_array_equal(first.lines[0].get_xydata().T, [path.times, values])
    assert_array_equal(last.lines[0].get_ydata(), agent.history["cost"])


def test_a_users_names_are_not_read_as_mathematics(tmp_path):
    system = clipenvs.System(
        state={r"$\nope$": (-9, 9)},
        action={"$_$": (-1, 1)},
        dynamics=lambda x, u: [2 + u[0]],
        boundaries={"$^$": lambda x: 1 - x[0]},
        start=[0],
        dt=0.1,
    )
    BPTT(clipenvs.ClippedEnv(system), seed=0, attempts=1).plot(tmp_path / "plot.svg")
    assert r"$\nope$" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"path": "plot.txt"}, ValueError, r"must end in \.png"),
        ({"names": ["nothing"]}, ValueError, "nothing"),
        ({"trajectories": []}, TypeError, "Agent.trajectories"),
    ],
)
def test_a_bad_argument_of_plot_is_named(agent, keywords, error, message):
    with pytest.raises(error, match=message):
        agent.plot(**keywords)


def test_the_command_line_warm_starts_and_plots_and_keeps_an_older_plot(agent, tmp_path):
    old, new, plot = (str(tmp_path / name) for name in ("old.npz", "new.npz", "plot.png"))
    agent.save(old)
    assert main(["train", LANDER, "--warm-start", old, "--iterations", "1", "--out", new]) == 0
    assert BPTT.load(new).history["cost"][0] < agent.history["cost"][0] / 5
    assert main(["evaluate", new, "--plot", plot]) == 0
    with Image.open(plot) as image:
        assert image.width > 800
    assert main(["evaluate", new, "--plot", plot]) == 1
