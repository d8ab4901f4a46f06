"""What learners ask of a wrapped env beside its steps: its event functions, and starts."""

import numpy as np
import pytest
from foreign_envs import wrap_puck
from numpy.testing import assert_allclose, assert_array_equal

import clipenvs


def test_event_functions_give_heights_slopes_and_the_cost_of_ending():
    walls = {"wall": lambda x: 1 - x[0], "rim": lambda x: 4 - x @ x}
    events = wrap_puck(boundaries=walls, terminal_reward=lambda x: 3 * x[1])._event_functions()
    rows = np.array([[0.5, 1.0], [0.0, -1.0]])
    assert_allclose(events.heights(rows), [[0.5, 2.75], [1, 3]])
    cost, slope = events.touch(rows, np.array([1, 0]))
    assert_allclose(cost, [-3, 3])
    assert_allclose(slope, [[-1, -2], [-1, 0]])
    assert wrap_puck(boundaries={})._event_functions() is None


def test_a_robots_event_functions_have_slopes_by_its_observation():
    env = clipenvs.wrap("Hopper-v5")
    rows, low = env._start_rows([0, 1]), env.boundary_names.index("low")
    assert_allclose(env._event_functions().heights(rows)[:, low], rows[:, 0] - 0.7)
    cost, slope = env._event_functions().touch(rows, np.array([low, low]))
    assert_array_equal(cost, 0)
    assert_array_equal(slope, np.eye(11)[[0, 0]])


@pytest.mark.parametrize("make", [wrap_puck, lambda: clipenvs.wrap("Hopper-v5")])
def test_drawing_starts_leaves_the_episode_and_the_generator_alone(make):
    env, other = make(), make()
    action = np.full(env.action_space.shape, 0.3)
    for each in (env, other):
        each.reset(seed=0)
        each.step(action)
    rows = env._start_rows([5, 6])
    n = env.observation_space.shape[0]
    assert_array_equal(env._start_rows([0], rows[:1, :n])[:, :n], rows[:1, :n])
    assert_array_equal(env.step(action)[0], other.step(action)[0])
    assert_array_equal(env.reset()[0], other.reset()[0])
    assert_array_equal(rows[1, :n], other.reset(seed=6)[0])
