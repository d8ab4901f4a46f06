"""An agent on a System that a user wrote."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from user_systems import disc

import clipenvs
from clipagents import BPTT


def test_bptt_reaches_the_riccati_cost():
    a, b = np.array([[0, 1], [0.5, -0.1]]), np.array([[0.0], [1]])
    q, r, dt = np.diag([1, 0.5]), np.array([[0.3]]), 0.1
    system = clipenvs.System(
        state=dict.fromkeys(("x", "v"), (-1e3, 1e3)),
        action={"push": (-10, 10)},
        dynamics=lambda x, u: a @ x + b @ u,
        cost=lambda x, u: x @ q @ x + u @ r @ u,
        start=([-1, -1], [1, 1]),
        dt=dt,
        horizon=100,
    )
    riccati = solve_discrete_are(np.eye(2) + dt * a, dt * b, dt * q, dt * r)
    starts = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    least = np.einsum("ki,ij,kj", starts, riccati, starts)
    agents = [BPTT(clipenvs.ClippedEnv(system), seed=seed).learn(1000) for seed in range(3)]
    costs = [agent.evaluate(starts=starts)["cost"].sum() for agent in agents]
    assert np.median(costs) == pytest.approx(least, rel=0.001)


@pytest.mark.parametrize(
    "wrapper", [gym.wrappers.NormalizeObservation, gym.wrappers.NormalizeReward]
)
def test_a_wrapper_that_the_jacobians_know_nothing_of_is_refused_by_name(wrapper):
    with pytest.raises(ValueError, match=wrapper.__name__):
        BPTT(gym.wrappers.RecordEpisodeStatistics(wrapper(clipenvs.ClippedEnv(disc()))))
