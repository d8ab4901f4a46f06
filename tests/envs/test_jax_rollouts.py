"""`clipenvs.jax.rollout` runs the env's own episodes, on one device or several."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from surface_systems import drifting, held_action_episode, plane

import clipenvs

jax = pytest.importorskip("jax")

import jax.numpy as jnp  # noqa: E402
from jax.sharding import AxisType, NamedSharding, PartitionSpec  # noqa: E402
from jax_programs import jit  # noqa: E402

from clipenvs.jax import rollout, sample_starts  # noqa: E402

WEIGHTS = np.array([[0.1], [-0.2], [0.3], [0.05]])


def starts(env, count):
    return np.array([env.reset(seed=seed)[0] for seed in range(count)])


def real_episode(env, seed, weights):
    """Its observations, return and duration."""
    observations, total, duration, is_over = [env.reset(seed=seed)[0]], 0, 0, False
    while not is_over:
        obs, reward, is_over, _, info = env.step(np.tanh(observations[-1] @ weights))
        total += env.unwrapped.gamma ** (len(observations) - 1) * reward
        duration += info["fraction"]
        observations.append(obs)
    return np.array(observations), total, duration


def mean_return(env, weights, obs):
    episodes = rollout(env, lambda obs: jnp.tanh(obs @ weights), obs)
    return episodes.returns.mean(), episodes


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-7), (np.float32, 1e-4)])
def test_episodes_and_their_gradient_are_those_of_the_env(dtype, tolerance):
    env, count = gym.make("DurationCartPole-v0"), 4
    with jax.enable_x64(dtype is np.float64):
        run = jit(jax.grad(lambda w, obs: mean_return(env, w, obs), has_aux=True))
        gradient, episodes = jax.tree.map(np.asarray, run(WEIGHTS, starts(env, count)))
    assert episodes.returns.dtype == episodes.observations.dtype == dtype
    assert episodes.observations.shape == (301, count, 4)
    assert episodes.terminated.all()
    for seed in range(count):
        observations, total, duration = real_episode(env, seed, WEIGHTS)
        steps = len(observations) - 1
        assert_allclose(episodes.observations[: steps + 1, seed], observations, atol=tolerance)
        assert_allclose(episodes.observations[-1, seed], observations[-1], atol=tolerance)
        assert_allclose(episodes.returns[seed], total, tolerance)
        assert_allclose(episodes.durations[seed], duration, tolerance)
        assert_array_equal(episodes.live[:, seed], np.arange(300) < steps)
        assert not episodes.actions[steps:, seed].any()
        assert not episodes.rewards[steps:, seed].any()

    def real(weights):
        return np.mean([real_episode(env, seed, weights)[1] for seed in range(count)])

    nudges = 1e-6 * np.eye(4)[..., None]
    slopes = [(real(WEIGHTS + nudge) - real(WEIGHTS - nudge)) / 2e-6 for nudge in nudges]
    assert_allclose(gradient[:, 0], slopes, atol=tolerance * np.abs(slopes).max())


def test_float32_gets_through_kinks_and_stages_that_are_nan():
    """A tank drains as h' = -1 - sqrt(h), and ends on a height with a kink at zero."""
    env = plane(
        dynamics=lambda x, u: [-1 - np.sqrt(x[0]), 0],
        boundaries={"empty": lambda x: np.minimum(x[0], 3 * x[0])},
        start=[1, 0],
        dt=0.1,
        integrator="rk4",
    )
    obs = np.linspace([0.01, 0], [1, 0], 50, dtype=np.float32)
    episodes = jit(lambda obs: rollout(env, jnp.zeros_like, obs, max_steps=20))(obs)
    assert np.all(episodes.terminated)
    for row, start in enumerate(obs):
        *_, cost, _, _ = held_action_episode(env, start, np.zeros(2))
        assert_allclose(episodes.returns[row], -cost, atol=2e-4)


def test_a_key_draws_each_episodes_parameters_and_each_steps_noise():
    env, obs = clipenvs.ClippedEnv(drifting(), scaled=False), np.zeros((4000, 2))

    def run(wall, key):
        given = {"wall": wall, "gust": 0.2}
        episodes = rollout(env, lambda x: 0 * x[:, :1], obs, parameters=given, key=key)
        return episodes.durations.mean(), episodes.observations

    with jax.enable_x64(True):
        compiled, keys = jit(jax.value_and_grad(run, has_aux=True)), np.uint32([[0, 0], [0, 1]])
        ((_, path), slope), ((_, other), _) = (compiled(2.0, key) for key in keys)
        above, below = (float(compiled(2 + h, keys[0])[0][0]) for h in (1e-7, -1e-7))
    assert_allclose(slope, (above - below) / 2e-7, 1e-6)
    path = np.asarray(path)[:4]
    assert (path[1:] != np.asarray(other)[1:4]).all()
    winds, kicks = np.diff(path, axis=0).T / 0.25
    assert_allclose(winds, winds[:, :1].repeat(3, 1))
    assert stats.kstest(winds[:, 0], "uniform", (0.5, 1.5)).pvalue > 0.001
    draws = kicks * np.sqrt(0.25) / (0.2 * (1 + path[:-1, :, 0].T))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    assert_allclose(np.corrcoef(draws.T, winds[:, 0]), np.eye(4), atol=0.06)
    with pytest.raises(ValueError, match=r"draws its parameter 'wind' and noise.*pass key="):
        run(2.0, None)


def test_an_episode_is_only_cut_short_by_a_limit_that_somebody_set():
    env = plane(boundaries={"wall": lambda x: 1 - x[0]})
    obs, speeds = np.zeros((2, 2)), np.array([[0.4, 0], [0, 0]])

    def run(obs, **options):
        return rollout(env, lambda _: speeds, obs, **options)

    cut = jit(lambda obs: run(obs, max_steps=4, gamma=0.5))(obs)
    assert_allclose(cut.returns, [-1.625, -1.875], 1e-6)
    assert_array_equal(cut.terminated, [True, False])
    assert_allclose(jit(run)(obs).durations, [2.5, np.nan], 1e-6)
    with pytest.raises(RuntimeError, match=r"still running after 1,000 steps.*pass max_steps"):
        run(obs)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_are_refused(outer):
    env = gym.make("DurationCartPole-v0")
    with pytest.raises(RuntimeError, match="first derivatives only"):
        jax.eval_shape(outer(jax.grad(lambda w: mean_return(env, w, starts(env, 4))[0])), WEIGHTS)


def test_starts_are_the_envs_own():
    env = gym.make("DurationCartPole-v0")
    obs = sample_starts(env, 3, seed=5)
    assert_array_equal(obs, np.float32([env.reset(seed=seed)[0] for seed in (5, None, None)]))


def test_bad_arguments_are_named():
    env = gym.make("DurationCartPole-v0")
    with pytest.raises(ValueError, match=r"obs must have shape \(batch, 4\)"):
        rollout(env, jnp.tanh, np.zeros(4))
    with pytest.raises(ValueError, match=r"the policy's action must have shape \(3, 1\)"):
        rollout(env, jnp.tanh, np.zeros((3, 4)))
    with pytest.raises(ValueError, match="max_steps must be a whole number"):
        rollout(env, jnp.tanh, np.zeros((3, 4)), max_steps=0)


@jax.enable_x64(True)
def test_the_gradient_is_the_same_sharded_over_two_devices():
    env, rows = gym.make("DurationCartPole-v0"), PartitionSpec("batch")
    obs = starts(env, 8)
    gradient = jax.grad(lambda w, obs: mean_return(env, w, obs), has_aux=True)
    expected, _ = jit(gradient)(WEIGHTS, obs)
    assert np.all(expected)
    for kind in (AxisType.Auto, AxisType.Explicit):
        mesh = jax.make_mesh((2,), ("batch",), (kind,))
        with jax.set_mesh(mesh):
            found, episodes = jit(gradient)(WEIGHTS, jax.device_put(obs, NamedSharding(mesh, rows)))
        assert [each.data.shape for each in episodes.returns.addressable_shards] == [(4,), (4,)]
        assert_allclose(found, np.asarray(expected), 1e-12)

    @jax.shard_map(mesh=mesh, in_specs=(PartitionSpec(), rows), out_specs=PartitionSpec())
    def by_hand(weights, obs):
        return jax.lax.pmean(mean_return(env, weights, obs)[0], "batch")

    with jax.set_mesh(mesh):
        found = jit(jax.grad(by_hand))(WEIGHTS, jax.device_put(obs, NamedSharding(mesh, rows)))
    assert_allclose(found, np.asarray(expected), 1e-12)
