"""One warning names why learning is stuck. test_solving.py holds that healthy runs are silent."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

import clipenvs
from clipagents import BPTT, StuckWarning


def slider(**changes):
    stated = {
        "state": {"x": (-99, 99)},
        "action": {"u": (-1, 1)},
        "dynamics": lambda x, u: u,
        "cost": lambda x, u: 1,
        "boundaries": {"end": lambda x: 50 - x[0]},
        "start": [0],
        "dt": 0.5,
        "horizon": 20,
    }
    return clipenvs.ClippedEnv(clipenvs.System(**stated | changes))


def chaos():
    return slider(
        dynamics=lambda x, u: [(3.95 + 0.04 * u[0]) * x[0] * (1 - x[0]) - x[0]],
        cost=lambda x, u: x[0],
        start=(0.2, 0.8),
        dt=1,
        horizon=200,
    )


def saturated():
    env = slider(cost=lambda x, u: (u[0] - 0.5) ** 2)
    return BPTT(env, hidden=(), warm_start=[30, 0], optimizer="sgd")


CASES = {
    "no goal": (lambda: BPTT(slider(), seed=0), "no episode ends on a boundary.*goal="),
    "out of reach": (
        lambda: BPTT(slider(goal="end"), seed=0),
        r"goal \(end\).*down to 40.*horizon",
    ),
    "plain descent": (
        lambda: BPTT(slider(goal="end"), optimizer="sgd"),
        'leave out optimizer="sgd"',
    ),
    "saturated": (saturated, "saturated.*learning_rate"),
    "too fast": (
        lambda: BPTT("VerticalLander-v0", seed=1, learning_rate=50, half_life=200),
        "saturated",
    ),
    "exploding": (lambda: BPTT(chaos(), seed=0, hidden=(), attempts=1), "explode.*horizon"),
    "unclipped": (
        lambda: BPTT(gym.make("DurationCartPole-v0", clip=False), seed=0),
        "not clipped.*clip=True",
    ),
    "ends at once": (
        lambda: BPTT(slider(boundaries={"end": lambda x: x[0]}, goal="end"), seed=0),
        "at time 0, on 'end'",
    ),
    "no influence": (
        lambda: BPTT(slider(boundaries={}), seed=0),
        "no action changes the cost",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_one_warning_names_the_cause_and_the_cure(case):
    make, message = CASES[case]
    with pytest.warns(StuckWarning, match=message) as caught:
        make().learn(100).learn(100)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    "make",
    [
        lambda: slider(cost=lambda x, u: -x[0]),
        lambda: slider(cost=lambda x, u: x[0] ** 2 + u[0] ** 2),
        lambda: slider(cost=lambda x, u: -1, boundaries={"end": lambda x: 1 - np.abs(x[0])}),
        lambda: gym.make("DurationCartPole-v0"),
    ],
    ids=["best at a bound", "best at a cost of 0", "survives", "cart-pole"],
)
def test_a_run_that_has_finished_is_not_stuck(make):
    with warnings.catch_warnings(action="error"):
        BPTT(make(), seed=0).learn(1).learn(50).learn(250)
