"""SHAC's gradient and targets, against windows replayed in NumPy with no derivative at all."""

import dataclasses
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from clipagents import BPTT, SHAC
from clipagents._training.carried import ACTION_SLOPE, EPISODE_AGE, NOISE, VALUE_SCALE

LANDER, CART_POLE = "VerticalLander-v0", "DurationCartPole-v0"
LIMIT, ENVS, WINDOW = 20, 5, 17
SMALL = {"hidden": (4,), "critic_hidden": (5,), "batch_size": ENVS, "window": WINDOW}


def one_iteration(env_id, **settings):
    """All that goes into an agent's seventh iteration, and what it sums there."""
    env = gym.make(env_id, max_episode_steps=LIMIT)
    agent = SHAC(env, seed=3, **SMALL, gamma=0.9, learning_rate=1e-3).learn(6)
    agent._settings = dataclasses.replace(agent._settings, **settings)
    before = agent._progress
    with agent._new_trainer() as trainer:
        after = trainer.advanced(before, 1, 2**62)
        sums, own = trainer._engine._workers[0].desk.gradient, trainer._engine.job.constants
    count, carried, scale = len(agent.weights), before.carried, np.array(agent._identity.obs_scale)
    log_deviation = carried.noise[0]
    return SimpleNamespace(
        env=env,
        agent=agent,
        carried=carried,
        after=after.carried,
        obs=carried.states * scale,
        starts=trainer.starts_from(6)[0] * scale,
        point=np.append(before.attempts.parameters[0, 0, :count], log_deviation),
        draws=own.marks[:, NOISE, :ENVS] / np.exp(log_deviation),
        gradient=np.append(sums[:count].sum(axis=1), own.noise_gradient[0].sum()),
        targets=own.targets[:ENVS].T,
    )


def value(run, obs, frame):
    inputs = (obs - frame[0]) / frame[1]
    return run.agent._critic.output_drives(run.carried.target_critic, inputs)[:, 0]


def replay(run, point, held=None):
    """The window with these weights and log deviation. With `held`, from that window's states."""
    obs, age, steps = run.obs, run.carried.tallies[:, EPISODE_AGE], []
    centre, radius = run.agent._identity.action_range
    discount = np.ones(ENVS)
    for t, draw in enumerate(run.draws):
        obs = np.where(age[:, None] == 0, run.starts, obs) if held is None else held[t].obs
        drive = run.agent._actor.output_drives(point[:-1], obs)[:, 0] + np.exp(point[-1]) * draw
        step = run.env.unwrapped.model_jacobians(obs, centre + radius * np.tanh(drive)[:, None])
        is_late, has_fallen = age + 1 == LIMIT, step.terminated.astype(bool)
        steps.append(
            SimpleNamespace(
                obs=obs,
                next_obs=step.next_obs,
                cost=-step.reward,
                entropy=point[-1] - 2 * np.log(np.cosh(drive)),
                discount=discount,
                gamma=0.9 * ~has_fallen * (~is_late | (run.agent._settings.bootstrap is not False)),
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
            s.discount @ (s.cost + s.is_cut * s.gamma * value(run, s.next_obs, run.carried.frame))
            for s in replay(run, point)
        )

    steps = replay(run, run.point)[:-1]
    assert any(s.is_late.any() for s in steps)
    assert any(s.has_fallen.any() for s in steps)
    assert_near(run.gradient, differences(objective, run.point))


def test_under_the_tightest_cap_each_step_looks_only_to_the_critic_and_to_its_entropy():
    run = one_iteration(LANDER, gradient_cap=1e-12, entropy=0.5)
    held, weight = replay(run, run.point), 0.5 * run.carried.figures[ACTION_SLOPE]

    def objective(point):
        return sum(
            s.discount
            @ (s.cost + s.gamma * value(run, s.next_obs, run.carried.frame) - weight * s.entropy)
            for s in replay(run, point, held)
        )

    assert weight > 0
    assert_near(run.gradient, differences(objective, run.point))


def test_the_cap_changes_nothing_until_it_is_reached():
    free, loose, tight = (one_iteration(LANDER, gradient_cap=cap) for cap in (None, 1e3, 0.1))
    assert free.carried.figures[VALUE_SCALE] > 0
    assert np.array_equal(free.gradient, loose.gradient)
    assert not np.allclose(free.gradient, tight.gradient, rtol=0.01)


@pytest.mark.parametrize("lam", [0.0, 0.7, 1.0])
def test_the_critics_targets_are_the_weighted_mean_of_all_k_step_returns(lam):
    run = one_iteration(CART_POLE, lam=lam)
    steps, expected = replay(run, run.point), np.zeros((WINDOW, ENVS))
    values = [value(run, s.next_obs, run.after.frame) for s in steps]
    for t, env in np.ndindex(expected.shape):
        paid, discount = 0.0, 1.0
        for k, step in enumerate(steps[t:]):
            paid, discount = paid + discount * step.cost[env], discount * step.gamma[env]
            share = lam**k * (1 if step.is_cut[env] else 1 - lam)
            expected[t, env] += share * (paid + discount * values[t + k][env])
            if step.is_cut[env]:
                break
    assert_allclose(run.targets, expected, rtol=1e-9, atol=1e-12)


def test_with_no_noise_and_whole_episodes_for_windows_it_has_bptts_gradient():
    env = gym.make(LANDER, max_episode_steps=WINDOW)
    starts = np.random.default_rng(0).uniform([200, -2, 30], [300, 2, 30], (11, 3))  # two blocks
    weights = BPTT(env, seed=0, hidden=(4,), optimizer="sgd").weights
    shared = {"starts": starts, "warm_start": weights, "hidden": (4,)}
    whole = BPTT(env, optimizer="sgd", **shared).learn(1).history
    short = SHAC(env, window=WINDOW, exploration=0, bootstrap=False, **shared).learn(1).history
    assert_allclose(short["cost"], whole["cost"], rtol=1e-12)
    assert_allclose(WINDOW * short["gradient_norm"], whole["gradient_norm"], rtol=1e-10)


def test_the_frame_holds_the_running_mean_and_deviation_of_the_observations():
    run = one_iteration(LANDER)
    seen = np.concatenate([s.obs for s in replay(run, run.point)])
    (centre, spread), share = run.carried.frame, 1 / 8  # the survey, and then seven windows
    mean = (1 - share) * centre + share * seen.mean(axis=0)
    square = (1 - share) * (centre**2 + spread**2) + share * (seen**2).mean(axis=0)
    assert_allclose(run.after.frame, [mean, np.sqrt(square - mean**2)], rtol=1e-9)
