"""`learn(timesteps=)` takes the same iterations as `learn(iterations)`, and stops after the first
that spends its steps."""

import numpy as np
import pytest

from clipagents import BPTT, DHP

LANDER = "VerticalLander-v0"


@pytest.mark.parametrize(
    ("learner", "settings"),
    [(BPTT, {}), (BPTT, {"starts": [[50.0, -5.0, 30.0]]}), (DHP, {"preset": "paper"})],
)
@pytest.mark.parametrize("beyond", [0, 1])
def test_learning_stops_at_the_first_iteration_that_spends_the_steps(learner, settings, beyond):
    whole = learner(LANDER, seed=0, **settings).learn(30)
    steps = whole.history["timesteps"].astype(int)
    agent = learner(LANDER, seed=0, **settings).learn(3)
    agent.learn(timesteps=steps[24] - steps[2] + beyond)
    assert agent.iterations == 25 + beyond
    assert np.array_equal(agent.learn(5 - beyond).weights, whole.weights)


def test_exactly_one_budget_is_needed():
    agent = BPTT(LANDER, seed=0)
    for budget, said in [({}, "neither"), ({"iterations": 1, "timesteps": 1}, "both")]:
        with pytest.raises(TypeError, match=f"either iterations or timesteps.*got {said}"):
            agent.learn(**budget)
    with pytest.raises(ValueError, match="timesteps must be a whole number of at least 0"):
        agent.learn(timesteps=-1)
    assert agent.learn(timesteps=0).iterations == 0
