"""Process noise: its law, its seeds, and the derivative with the draw held fixed."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import clipenvs


def particle(**changes):
    fields = {
        "state": {"x": (-99, 99), "y": (-99, 99)},
        "action": {"u": (-1, 1)},
        "dynamics": lambda x, u: [0, 0],
        "noise": lambda x, u: [0.5, 2.0],
        "start": [0, 0],
        "dt": 0.25,
    }
    return clipenvs.System(**fields | changes)


def many(system, count, **keywords):
    clipenvs.register("Noisy-v0", system)
    try:
        return gym.make_vec("Noisy-v0", count, **keywords)
    finally:
        del gym.registry["Noisy-v0"]


def increments(envs, steps):
    path = [envs.reset(seed=0)[0]]
    path += [envs.step(np.zeros(envs.action_space.shape))[0] for _ in range(steps)]
    return np.diff(path, axis=0)


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_each_variable_gains_its_own_normal_draw_in_each_step_and_copy(integrator):
    system = particle(integrator=integrator)
    draws = increments(many(system, 2003), 100) / [0.25, 1.0]
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    assert_allclose([(draws**k).mean() for k in (1, 2, 4)], [0, 1, 3], atol=0.05, rtol=0)
    assert_allclose((abs(draws) > 3).mean(), 2 * stats.norm.sf(3), rtol=0.12)
    for axis in range(3):
        for power in (1, 2):
            pairs = draws.ravel() ** power, np.roll(draws, 1, axis).ravel() ** power
            assert abs(np.corrcoef(*pairs)[0, 1]) < 0.01
    singly = increments(clipenvs.ClippedEnv(system), 3000) / [0.25, 1.0]
    assert stats.kstest(singly.ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_noise_that_grows_with_the_state_adds_no_drift(integrator):
    system = particle(noise=lambda x, u: [x[0], 0], start=[1, 0], dt=0.01, integrator=integrator)
    ends = 1 + increments(many(system, 20_000), 50).sum(axis=0)[:, 0]
    assert_allclose(ends.mean(), 1, atol=0.02)  # Stratonovich's would be 1.28


def test_a_seed_repeats_and_a_copy_or_a_refused_step_changes_nothing():
    for envs in (many(particle(), 5), clipenvs.ClippedEnv(particle())):
        assert_array_equal(increments(envs, 3), increments(envs, 3))
        twin, action = copy.deepcopy(envs), np.zeros(envs.action_space.shape)
        with pytest.raises(ValueError, match="must be finite"):
            envs.step(action * np.nan)
        assert_array_equal(envs.step(action)[0], twin.step(action)[0])
        envs.reset(seed=1)
        assert (envs.step(action)[0] != increments(envs, 1)[0]).all()


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_the_jacobians_are_of_the_noisy_step_just_taken_through_a_bounce_and_an_end(integrator):
    system = particle(
        dynamics=lambda x, u: [1 + np.sin(x[1]), u[0] - 1],
        noise=lambda x, u: [0.2 + 0.1 * x[1], 0.1 * (2 + u[0])],
        cost=lambda x, u: x @ x,
        surfaces={"wall": clipenvs.Jump(lambda x: x[1] + 0.1, lambda x: [x[0] * 1.1, 0.3])},
        boundaries={"rim": lambda x: 0.12 - x @ x},
        start=([-0.1, 0], [0.2, 0.1]),
        integrator=integrator,
    )
    envs, actions = many(system, 40), np.full((40, 1), 0.2)

    def outcome(states, actions):
        envs.reset(seed=3, options={"state": states})
        obs, reward, _, _, info = envs.step(actions)
        return np.column_stack([obs, reward, info["fraction"]]), info

    states = envs.reset(seed=0)[0]
    (values, info), jac = outcome(states, actions), envs.model_jacobians()
    assert (info["crossings"] > 0).any()
    assert 0 < jac.terminated.sum() < 40
    assert_allclose(jac.next_obs, values[:, :2], atol=1e-13)
    assert (jac.next_obs != envs.model_jacobians(states, actions).next_obs).any(axis=1).all()
    by_x = np.concatenate([jac.f_x, jac.r_x[:, None], jac.fraction_x[:, None]], axis=1)
    by_u = np.concatenate([jac.f_u, jac.r_u[:, None], jac.fraction_u[:, None]], axis=1)
    for column, h in enumerate(1e-6 * np.eye(3)):
        above, below = (outcome(states + k * h[:2], actions + k * h[2])[0] for k in (1, -1))
        found = np.concatenate([by_x, by_u], axis=2)[..., column]
        assert_allclose(found, (above - below) / 2e-6, rtol=1e-5, atol=1e-6)


def test_at_any_other_point_the_step_has_no_noise():
    env = clipenvs.ClippedEnv(particle(dynamics=lambda x, u: [u[0], 2]))
    assert env.model_jacobians([0, 0], [1]).next_obs.tolist() == [0.25, 0.5]


def passages(drift, size, dt, clip, count=4000):
    """Each particle's time to pass 1, and its derivative by the drift through the model."""
    system = clipenvs.System(
        state={"x": (-99, 99)},
        action={"u": (-1, 1)},
        parameters={"drift": drift},
        dynamics=lambda x, u, p: [p["drift"]],
        noise=lambda x, u: [size],
        cost=lambda x, u: 1.0,
        boundaries={"level": lambda x: 1 - x[0]},
        start=[0],
        dt=dt,
    )
    envs, (times, slopes, moves) = many(system, count, clip=clip), np.zeros((3, count))
    envs.reset(seed=0)
    live = np.ones(count, bool)
    while live.any():
        _, rewards, terminated, _, _ = envs.step(np.zeros((count, 1)))
        by_x, by_p = envs.model_jacobians(), envs.parameter_jacobians()
        times -= live * rewards
        slopes -= live * (by_x.r_x[:, 0] * moves + by_p.r_p[:, 0])
        moves = by_x.f_x[:, 0, 0] * moves + by_p.f_p[:, 0, 0]
        live &= ~terminated
    return times, slopes


def test_a_drifting_particles_first_passage_has_its_known_mean_and_variance():
    drift, size, dt = 2.0, 0.5, 0.0005
    times, _ = passages(drift, size, dt, clip=True)
    level = 1 + 0.5826 * size * np.sqrt(dt)  # Siegmund's allowance for crossings between steps
    assert abs(times.mean() - level / drift) < 3 * stats.sem(times)
    assert abs(times.var() - level * size**2 / drift**3) < 3 * stats.sem(
        (times - times.mean()) ** 2
    )


def test_its_gradient_by_the_drift_is_right_clipped_while_no_step_goes_backwards():
    _, clipped = passages(2.0, 0.1, 0.05, clip=True)  # a step's drift is 4.5 times its noise
    assert_allclose(clipped.mean(), -1 / 2.0**2, rtol=0.01)
    assert not passages(2.0, 0.1, 0.05, clip=False)[1].any()


def test_where_steps_do_go_backwards_it_misses_the_paths_that_just_fail_to_cross():
    _, slopes = passages(2.0, 0.5, 0.005, clip=True)  # a step's drift is 0.28 times its noise
    assert 0.2 < slopes.mean() / (-1 / 2.0**2) < 0.6
