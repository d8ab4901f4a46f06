"""SHAC's gradient and targets, against windows replayed in NumPy with no derivative at all."""

import dataclasses
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from clipagents import BPTT, SHAC
from clipagents._training.value_fitting import td_lambda

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"
LIMIT, ENVS, WINDOW = 20, 5, 17
SMALL = {"hidden": (4,), "critic_hidden": (5,), "batch_size": ENVS, "window": WINDOW}


def one_iteration(env_id, **settings):
    """All that goes into an agent's seventh iteration, and what it sums there."""
    env = gym.make(env_id, max_episode_steps=LIMIT)
    agent = SHAC(env, seed=3, **SMALL, gamma=0.9, learning_rate=1e-3).learn(6)
    setup, before = agent._core.setup, agent._core.progress
    setup = setup._replace(settings=dataclasses.replace(setup.settings, **settings))
    with setup.trainer(agent._core.problem, before.calibration) as trainer:
        after, engine = trainer.advanced(before, 1, 2**62), trainer._engine(0.9)
    state, scale = before.state, np.array(setup.identity.obs_scale)
    log_deviation, gradient = state.noise.log_deviations, engine.job.sums[0, 0, : len(state.actor)]
    return SimpleNamespace(
        env=env,
        setup=setup,
        state=state,
        after=after.state,
        obs=state.episodes.states * scale,
        starts=trainer.starts_at(6) * scale,
        point=np.append(state.actor, log_deviation),
        draws=engine.window.noise[:, 0, :ENVS] / np.exp(log_deviation),
        gradient=np.append(gradient, engine.window.noise_sums[0].sum()),
    )


def value(run, obs):
    mean, std = run.state.normalisation
    weights = run.state.critic.target_weights
    return run.setup.critic.pre_activations(weights, (obs - mean) / std)[..., 0]


def replay(run, point, held=None):
    """The window with these weights and log deviation. With `held`, from that window's states."""
    obs, age, steps = run.obs, run.state.episodes.ages, []
    centre, radius = run.setup.identity.action_range
    discount = np.ones(ENVS)
    for t, draw in enumerate(run.draws):
        obs = np.where(age[:, None] == 0, run.starts, obs) if held is None else held[t].obs
        drive = run.setup.actor.pre_activations(point[:-1], obs)[:, 0] + np.exp(point[-1]) * draw
        step = run.env.unwrapped.model_jacobians(obs, centre + radius * np.tanh(drive)[:, None])
        is_late, has_fallen = age + 1 == LIMIT, step.terminated.astype(bool)
        steps.append(
            SimpleNamespace(
                obs=obs,
                next_obs=step.next_obs,
                cost=-step.reward,
                entropy=point[-1] - 2 * np.log(np.cosh(drive)),
                discount=discount,
                gamma=0.9 * ~has_fallen * (~is_late | (run.setup.settings.bootstrap is not False)),
                is_cut=is_late | has_fallen | (t + 1 == WINDOW),
                is_late=is_late,
                has_fallen=has_fallen,
            )
        )
        obs, age = step.next_obs, np.where(is_late | has_fallen, 0, age + 1)
        discount = np.where(age == 0, 1.0, 0.9 * discount)
    return steps


def differences(objective, point):
    nudges = 1e-6 * np.eye(len(point))
    return np.array([objective(point + h) - objective(point - h) for h in nudges]) / 2e-6


def assert_near(actual, desired):
    assert abs(desired).max() > 0
    assert_allclose(actual, desired, rtol=0, atol=1e-5 * abs(desired).max())


@pytest.mark.parametrize("env_id", [LANDER, CART_POLE])
@pytest.mark.parametrize("bootstrap", [None, False])
def test_the_gradient_is_that_of_the_windows_cost_and_the_critic_after_it(env_id, bootstrap):
    run = one_iteration(env_id, gradient_cap=None, entropy=0, bootstrap=bootstrap)

    def objective(point):
        return sum(
            s.discount @ (s.cost + s.is_cut * s.gamma * value(run, s.next_obs))
            for s in replay(run, point)
        )

    steps = replay(run, run.point)[:-1]
    assert any(s.is_late.any() for s in steps)
    assert any(s.has_fallen.any() for s in steps)
    assert_near(run.gradient, differences(objective, run.point))


def test_under_the_tightest_cap_each_step_looks_only_to_the_critic_and_to_its_entropy():
    run = one_iteration(LANDER, gradient_cap=1e-12, entropy=0.5)
    held, weight = replay(run, run.point), 0.5 * run.state.noise.action_slope

    def objective(point):
        return sum(
            s.discount @ (s.cost + s.gamma * value(run, s.next_obs) - weight * s.entropy)
            for s in replay(run, point, held)
        )

    assert weight > 0
    assert_near(run.gradient, differences(objective, run.point))


def test_the_cap_changes_nothing_until_it_is_reached():
    free, loose, tight = (one_iteration(LANDER, gradient_cap=cap) for cap in (None, 1e3, 0.1))
    assert free.state.critic.target_std > 0
    assert np.array_equal(free.gradient, loose.gradient)
    assert not np.allclose(free.gradient, tight.gradient, rtol=0.01)


@pytest.mark.parametrize("lam", [0.0, 0.7, 1.0])
def test_the_critics_targets_are_the_weighted_mean_of_all_k_step_returns(lam):
    run = one_iteration(CART_POLE, lam=lam)
    steps, expected = replay(run, run.point), np.zeros((WINDOW, ENVS))
    values = [value(run, s.next_obs) for s in steps]
    for t, env in np.ndindex(expected.shape):
        paid, discount = 0.0, 1.0
        for k, step in enumerate(steps[t:]):
            paid, discount = paid + discount * step.cost[env], discount * step.gamma[env]
            share = lam**k * (1 if step.is_cut[env] else 1 - lam)
            expected[t, env] += share * (paid + discount * values[t + k][env])
            if step.is_cut[env]:
                break
    targets = td_lambda(run.after.replay, value(run, run.after.replay.next_obs), lam)
    assert_allclose(targets[:ENVS].T, expected, rtol=1e-9, atol=1e-12)


def test_with_no_noise_and_whole_episodes_for_windows_it_has_bptts_gradient():
    env = gym.make(LANDER, max_episode_steps=WINDOW)
    starts = np.random.default_rng(0).uniform([200, -2, 30], [300, 2, 30], (11, 3))  # two blocks
    weights = BPTT(env, seed=0, hidden=(4,), optimizer="sgd").weights
    shared = {"starts": starts, "warm_start": weights, "hidden": (4,)}
    whole = BPTT(env, optimizer="sgd", **shared).learn(1).history
    short = SHAC(env, window=WINDOW, exploration=0, bootstrap=False, **shared).learn(1).history
    assert_allclose(short["cost"], whole["cost"], rtol=1e-12)
    assert_allclose(WINDOW * short["gradient_norm"], whole["gradient_norm"], rtol=1e-10)


def test_the_normalisation_holds_the_running_mean_and_deviation_of_the_observations():
    run = one_iteration(LANDER)
    seen = np.concatenate([s.obs for s in replay(run, run.point)])
    (centre, spread), share = (
        run.state.normalisation,
        1 / 8,
    )  # the calibration, and then seven windows
    mean = (1 - share) * centre + share * seen.mean(axis=0)
    square = (1 - share) * (centre**2 + spread**2) + share * (seen**2).mean(axis=0)
    assert_allclose(run.after.normalisation, [mean, np.sqrt(square - mean**2)], rtol=1e-9)
