"""What `reproduce` measures at fixed policies, against the envs' own `step`."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from clipbench._reproduce import estimators, mechanism
from clipbench._reproduce.estimators import Estimates
from clipbench._reproduce.mechanism import POLICIES, Probe

BY_TITLE = {policy.title: policy for policy in POLICIES}
LANDER, CARTPOLE = BY_TITLE["Lander, trained"], BY_TITLE["Cart-pole, untrained"]


def estimated(policy, substeps=1, batches=1, **changes):
    settings = replace(policy, **changes).run(substeps).settings | {"batches": batches}
    return Estimates.of(estimators.estimate(settings, 0))


def stepped_return(policy, weights, substeps, clip):
    """The mean return of the first batch's four episodes, from single envs."""
    stock = gym.make(policy.env_id).unwrapped
    dt, gamma = stock.system.dt / substeps, stock.gamma ** (1 / substeps)
    env = gym.make(policy.env_id, dt=dt, gamma=gamma, clip=clip).unwrapped
    rng = np.random.default_rng([0, 0])
    start, total = rng.uniform(*stock.system.start), 0
    for shocks in rng.standard_normal((policy.horizon, 4)).T:
        obs, _ = env.reset(options={"state": start})
        for step in range(policy.horizon * substeps):
            if step % substeps == 0:
                shock = policy.noise * shocks[step // substeps]
                action = np.tanh([weights[0] + obs @ weights[1:] + shock])
            obs, reward, terminated, _, _ = env.step(action)
            total += gamma**step * reward / 4
            if terminated:
                break
    return total


@pytest.mark.parametrize("policy", [LANDER, CARTPOLE], ids=lambda policy: policy.title)
@pytest.mark.parametrize("substeps", [1, 3])
def test_returns_and_model_gradients_are_those_of_stepping_each_env(policy, substeps):
    found, weights = estimated(policy, substeps, episodes=4), np.array(policy.weights, float)
    for arm, clip in enumerate((True, False)):
        expected = stepped_return(policy, weights, substeps, clip)
        assert found.expected_return[0, arm] == pytest.approx(expected, rel=1e-9)
        ahead, behind = (
            np.array([stepped_return(policy, w, substeps, clip) for w in weights + nudges])
            for nudges in (1e-6 * np.eye(len(weights)), -1e-6 * np.eye(len(weights)))
        )
        slopes = (ahead - behind) / 2e-6
        np.testing.assert_allclose(found.through_model[0, arm], slopes, rtol=1e-4, atol=1e-6)


def test_the_score_function_finds_the_slope_of_the_expected_return_where_the_model_finds_none():
    nudge = np.array([0, 0, 0, 0, 0.03])
    ahead, behind, here = (
        estimated(CARTPOLE, weights=tuple(weights), episodes=8192)
        for weights in (nudge, -nudge, 0 * nudge)
    )
    slopes = (ahead.expected_return - behind.expected_return)[0] / 0.06
    np.testing.assert_allclose(here.score_function[0, :, -1], slopes, rtol=0.15)
    assert not here.through_model[0, 1].any()


def probe_of(policy):
    batches = {n: estimated(policy, n, mechanism.BATCHES, episodes=32) for n in mechanism.SUBSTEPS}
    return Probe(policy, batches)


@pytest.fixture(scope="module")
def probe():
    return probe_of(CARTPOLE)


def test_td_values_a_start_at_about_its_return(probe):
    found = probe.quantities(1)
    for value, paid in zip(found["TD value of a start"], found["Expected return"], strict=True):
        assert value.low < value.value < value.high
        assert value.value == pytest.approx(paid.value, rel=0.05)


@pytest.mark.parametrize("substeps", mechanism.SUBSTEPS)
def test_the_cart_poles_values_are_off_by_half_a_steps_discount(probe, substeps):
    half_a_step = 100 * (1 - 0.97 ** (0.5 / substeps))
    assert probe.gap(mechanism.TD_VALUE, substeps).value == pytest.approx(half_a_step, rel=0.1)
    assert probe.gap(mechanism.THROUGH_MODEL, substeps).value == pytest.approx(100)


def test_a_tenth_of_dt_leaves_a_tenth_of_tds_gap(probe):
    left = probe.remaining(mechanism.TD_VALUE)
    assert 0.08 < left.low < left.value < left.high < 0.12
