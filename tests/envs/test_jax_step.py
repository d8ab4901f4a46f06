"""`clipenvs.jax.step` is the env's own step, and its derivatives are `model_jacobians`.

Run with tests/ on the path, this file prints the errors that docs/jax.md states.
"""

import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from surface_systems import drifting, matrix, obstacle_course, plane
from user_systems import distinct_ids

import clipenvs

jax = pytest.importorskip("jax")

from jax_programs import jit  # noqa: E402

from clipenvs.jax import step  # noqa: E402


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


# Chance seldom reaches these goals, so some episodes start beside them.
NEAR_THE_GOAL = {
    "DubinsCar-v0": [-0.2, 3.02, 0],
    "Obstacles-v0": [1.2, 1.59],
    "Zermelo-v0": [0.0, -0.0505],
    "MinimumTimeMountainCar-v0": [0.4, 0.05],
}


def sampled_steps(env, episodes=8):
    """The first, the last and the crossing steps of episodes, each under a wavering action."""
    rng, space, kept = np.random.default_rng(0), env.action_space, []
    for episode in range(episodes):
        near = NEAR_THE_GOAL.get(env.spec.id) if episode else None
        obs = env.reset(seed=episode, options=near and {"state": near})[0]
        usual = rng.uniform(space.low, space.high)
        for count in range(env.system.horizon or 800):
            action = 0.8 * usual + 0.2 * rng.uniform(space.low, space.high)
            after, _, terminated, truncated, info = env.step(action)
            if count < 2 or terminated or info.get("crossings"):
                kept.append((obs, action))
            obs = after
            if terminated or truncated:
                break
    return map(np.array, zip(*kept, strict=True))


def values_and_matrix(env, obs, action, mode):
    """Each row of the Jacobian, or each column, is a copy of the point in one large batch."""
    n, point = obs.shape[1], np.hstack([obs, action])
    size = n + 2 if mode == "reverse" else point.shape[1]

    def values(point):
        result = step(env, point[..., :n], point[..., n:])
        scalars = jax.numpy.stack([result.reward, result.fraction], -1)
        return jax.numpy.concatenate([result.next_obs, scalars], -1), result.terminated

    def run(points, seeds):
        if mode == "forward":
            return jax.jvp(values, (points,), (seeds,), has_aux=True)
        found, pull_back, terminated = jax.vjp(values, points, has_aux=True)
        return found, *pull_back(seeds), terminated

    seeds = np.tile(np.eye(size, dtype=obs.dtype), (len(obs), 1, 1))
    found, slopes, terminated = map(np.asarray, jit(run)(point[:, None].repeat(size, 1), seeds))
    return found[:, 0], slopes if mode == "reverse" else slopes.mT, terminated[:, 0]


def assert_matches_the_model(env, obs, action, mode="reverse"):
    values, slopes, terminated = values_and_matrix(env, obs, action, mode)
    assert values.dtype == slopes.dtype == obs.dtype
    for row, point in enumerate(zip(obs, action, strict=True)):
        jac = env.unwrapped.model_jacobians(*point)
        assert terminated[row] == jac.terminated
        assert_allclose(values[row], [*jac.next_obs, jac.reward, jac.fraction], 1e-9, 1e-9)
        assert_allclose(slopes[row], matrix(jac), 1e-9, 1e-9)
    return terminated


@pytest.mark.parametrize("env_id", distinct_ids())
def test_every_env_matches_its_model_through_last_steps_and_surfaces(env_id):
    env = gym.make(env_id).unwrapped
    terminated = assert_matches_the_model(env, *sampled_steps(env))
    assert 0 < terminated.sum() < len(terminated)


@pytest.mark.parametrize(("clip", "mode"), [(True, "forward"), (False, "reverse")])
def test_steps_that_meet_several_surfaces_match_the_model(clip, mode):
    rng = np.random.default_rng(0)
    obs, action = (rng.uniform(-size, size, (40, 2)) for size in (0.9, 2.5))
    assert_matches_the_model(obstacle_course("euler", clip), obs, action, mode)


def test_a_large_system_with_a_linear_solve_matches_the_model():
    n, rng = 16, np.random.default_rng(0)
    order = rng.permutation(n)

    def dynamics(x, u):
        forces = np.sin(x[order]) * np.roll(x, 1) + u[0] * np.arange(n) / n
        return [*np.linalg.solve(np.eye(4) + np.outer(x[:4], x[:4]), forces[:4]), *forces[4:]]

    env = plane(
        state={f"x{i}": (-9, 9) for i in range(n)},
        action={"push": (-5, 5)},
        dynamics=dynamics,
        cost=lambda x, u: x @ x,
        boundaries={"wall": lambda x: 1 - x[-1]},
        start=np.zeros(n),
    )
    assert env._model.graph.is_large
    obs, action = rng.uniform(-0.5, 0.5, (6, n)), np.linspace(-3, 3, 6)[:, None]
    assert assert_matches_the_model(env, obs, action).any()


def test_parameters_and_draws_give_a_vector_envs_step_and_its_derivatives():
    clipenvs.register("Drifting-v0", drifting())
    envs = gym.make_vec("Drifting-v0", 30)
    del gym.registry["Drifting-v0"]
    obs, action = envs.reset(seed=0)[0], np.linspace(-0.9, 0.9, 30)[:, None]
    next_obs, reward, terminated, _, info = envs.step(action)
    jac, by_parameters, p = envs.model_jacobians(), envs.parameter_jacobians(), envs.parameters
    assert 0 < terminated.sum() < 30
    # An Euler step is straight, so its draws can be read from where it went.
    speed = (next_obs - obs)[:, 1] / (info["fraction"] * 0.25)
    kick = (speed - action[:, 0]) * np.sqrt(0.25) / (p["gust"] * (1 + obs[:, 0]))
    draws = np.column_stack([np.full(30, np.nan), kick])

    def values(obs, action, given):
        result = step(envs, obs, action, parameters=given, draws=draws)
        return jax.numpy.column_stack([result.next_obs, result.reward, result.fraction])

    def run(*point):
        found, pull_back = jax.vjp(values, *point)
        return found, jax.vmap(pull_back, out_axes=1)(np.eye(4)[:, None].repeat(30, 1))

    given = {"wall": p["wall"], "gust": p["gust"]}  # the wind is left to the env
    found, (by_obs, by_action, by_given) = jit(run)(obs, action, given)
    assert_allclose(found, np.column_stack([next_obs, reward, info["fraction"]]), 1e-9, 1e-9)
    assert_allclose(np.concatenate([by_obs, by_action], -1), matrix(jac), 1e-9, 1e-9)
    rows = [by_parameters.f_p, by_parameters.r_p[:, None], by_parameters.fraction_p[:, None]]
    slopes = np.stack([by_given["wall"], by_given["gust"]], -1)
    assert_allclose(slopes, np.concatenate(rows, 1)[..., 1:], 1e-9, 1e-9)
    for keywords, cause in [
        ({"parameters": {"Wind": 1}}, "unknown parameter 'Wind'"),
        ({"parameters": {"wind": [1, 2]}}, r"'wind' must have shape \(\) or \(30,\)"),
        ({"draws": draws[0]}, "draws must have the shape of obs"),
    ]:
        with pytest.raises(ValueError, match=cause):
            jax.eval_shape(partial(step, envs, obs, action, **keywords))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_step_that_stops_within_rounding_of_a_boundary_leaves_a_last_step_to_pay(dtype):
    env = clipenvs.ClippedEnv(
        clipenvs.System(
            state={"x": (-2, 2)},
            action={"speed": (-1, 1)},
            dynamics=lambda x, u: u,
            terminal_cost=lambda x: 25,
            boundaries={"wall": lambda x: 0.9 - x[0]},
            start=[0],
            dt=0.3,
            scale=[10],
        )
    )
    action = np.random.default_rng(0).uniform(0.1, 1, (20_000, 1))
    jitter = np.finfo(dtype).eps * np.linspace(-4, 4, len(action))[:, None]
    obs = 10 * (0.9 - 0.3 * action + jitter)
    stepped = jax.jit(lambda x, u: step(env, x, u))  # with all of XLA's liberties
    first = stepped(obs.astype(dtype), action.astype(dtype))
    second = stepped(first.next_obs, action.astype(dtype))
    assert 0.2 < np.mean(first.terminated) < 0.8
    assert np.all(second.terminated)
    assert_array_equal(np.add(first.reward, second.reward), -25)


def test_rows_at_rest_are_untouched_and_bad_rows_are_nan_alone():
    env = gym.make("Lifeguard-v0")
    start = env.reset(seed=0)[0]
    obs = np.array([start, start, start * np.nan, start, start * np.nan, start + np.inf])
    action = np.array([[0.1], [np.nan], [0.1], [np.nan], [0.1], [0.1]])
    live = np.array([True, False, False, True, True, True])

    def total(obs, action):
        result = step(env, obs, action, live)
        return result.next_obs.sum() + result.reward.sum() + result.fraction.sum(), result

    (by_obs, by_action), result = jit(jax.grad(total, (0, 1), has_aux=True))(obs, action)
    assert_array_equal(result.next_obs[1:3], obs[1:3])
    assert_array_equal(result.terminated[:3], [False, True, True])
    assert_array_equal(result.fraction[:5], [1, 0, 0, np.nan, np.nan])
    assert_array_equal(result.reward[1:5], [0, 0, np.nan, np.nan])
    assert_array_equal(by_obs[1:3], 1)
    assert_array_equal(by_action[1:3], 0)
    assert np.isfinite(by_obs[0]).all()


def test_one_point_maps_over_a_batch_with_no_call_to_the_host():
    env = gym.make("StraightLine-v0", scaled=False)
    slope = jax.vmap(jax.grad(lambda u: step(env, np.array([0, 9.75]), u).fraction))
    headings = np.array([[0.5], [-0.2]])
    assert_allclose(jit(slope)(headings), 0.25 * np.tan(headings) / np.cos(headings))
    assert "callback" not in jax.jit(slope).lower(headings).as_text()


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_are_refused(outer, inner):
    env, obs = gym.make("StraightLine-v0"), np.zeros(2)
    with pytest.raises(RuntimeError, match="first derivatives only"):
        jax.eval_shape(outer(inner(lambda u: step(env, obs, u).reward)), np.zeros(1))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((np.zeros(3), np.zeros(1)), ValueError, r"obs must have shape \(..., 2\)"),
        ((np.zeros((5, 2)), np.zeros(5)), ValueError, r"action must have shape \(5, 1\)"),
        (([0.0, 0.0], np.zeros(1)), TypeError, "obs must be a floating-point .* got list"),
        ((np.zeros(2), np.zeros(1, int)), TypeError, "action must be a floating-point"),
        ((np.zeros(2, np.float16), np.zeros(1)), TypeError, "float32 or float64, got float16"),
        ((np.zeros(2), np.zeros(1), np.ones(())), ValueError, "live must be a bool array"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        step(gym.make("StraightLine-v0"), *arguments)


def test_an_env_that_is_not_its_systems_equations_is_refused():
    class Edited(clipenvs.ClippedEnv):
        def model_jacobians(self, obs=None, action=None):
            return super().model_jacobians(obs, action)

    line = gym.make("StraightLine-v0")
    for env in (clipenvs.wrap("MountainCarContinuous-v0"), Edited(line.unwrapped.system)):
        with pytest.raises(TypeError, match=r"needs the equations of a clipenvs\.System"):
            step(env, np.zeros(2), np.zeros(1))
    with pytest.raises(ValueError, match="NormalizeReward may change"):
        step(gym.wrappers.NormalizeReward(line), np.zeros(2), np.zeros(1))


def test_the_package_does_not_import_jax_and_names_the_extra_that_brings_it():
    code = "import sys, clipenvs; assert 'jax' not in sys.modules; sys.modules['jax'] = None\n"
    ran = subprocess.run([sys.executable, "-c", code + "import clipenvs.jax"], capture_output=True)
    assert b'pip install "clipenvs[jax]"' in ran.stderr


def errors(env, dtype):
    """Each step's, in its values and in its Jacobian, over 1 + the largest true entry."""
    obs, action = (each.astype(dtype) for each in sampled_steps(env, episodes=40))
    values, slopes, terminated = values_and_matrix(env, obs, action, "reverse")
    jacs = [env.model_jacobians(*point) for point in zip(obs, action, strict=True)]
    true = [[*jac.next_obs, jac.reward, jac.fraction] for jac in jacs], [*map(matrix, jacs)]
    worst = [
        max(abs(a - b).max() / (1 + np.abs(b).max()) for a, b in zip(*pair, strict=True))
        for pair in zip((values, slopes), true, strict=True)
    ]
    wrong = sum(terminated != [jac.terminated for jac in jacs])
    return (
        f"{len(obs)} steps, {terminated.sum()} last, {wrong} wrong flags, "
        f"values {worst[0]:.0e}, derivatives {worst[1]:.0e}"
    )


if __name__ == "__main__":
    for env_id in distinct_ids()[:12]:  # those of docs/jax.md
        print(env_id, errors(gym.make(env_id).unwrapped, np.float32), flush=True)
