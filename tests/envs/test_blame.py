"""A NaN or an infinity in a step is an error that names the operation it came from."""

import numpy as np
import pytest
from user_systems import disc

import clipenvs
from clipagents import BPTT, DHP
from clipenvs._dynamics import physics

AT_THE_CENTRE = {"start": ([0, 0], [0, 0])}


@pytest.fixture(params=["dense", "reverse"], autouse=True)
def mode(request, monkeypatch):
    if request.param == "reverse":
        monkeypatch.setattr(physics, "LARGEST_DENSE", 0)


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (lambda x, u: np.sqrt(x[0]), r"the derivative of sqrt\(0\) is inf"),
        (lambda x, u: np.arccos(1 - abs(x[1])), r"the derivative of arccos\(1\) is -inf"),
        (
            lambda x, u: np.where(x[1] > 1, np.log(x[0]), x[0] ** 0.3),
            r"derivative of power\(0, 0.3",
        ),
        (lambda x, u: 2 * np.log(x[0] - 1), r": log\(-1\) is nan"),
        (lambda x, u: np.linalg.solve(np.eye(4) * x[0], np.ones(4))[0], "a singular matrix"),
    ],
)
def test_the_jacobians_and_the_agents_name_it(cost, cause):
    env = clipenvs.ClippedEnv(disc(cost=cost, **AT_THE_CENTRE))
    for attempt in (
        lambda: env.model_jacobians([0, 0], [0]),
        lambda: env.model_jacobians([[0, 0]], [[0]]),
        lambda: DHP(env, seed=0, optimizer="sgd").learn(1),
    ):
        with pytest.raises(ValueError, match=cause):
            attempt()


def test_a_steep_logistic_cost_is_flat_far_from_its_edge():
    system = disc(cost=lambda x, u: 1 / (1 + np.exp(-1000 * x[0])), start=([-0.8, 0], [-0.8, 0]))
    env = clipenvs.ClippedEnv(system)
    assert env.model_jacobians([-0.8, 0], [0]).r_x.tolist() == [0, 0]
    assert env.model_jacobians([[-0.8, 0]], [[0]]).r_x.tolist() == [[0, 0]]
    assert np.isfinite(BPTT(env, seed=0, optimizer="sgd").learn(1).weights).all()
